import { clock } from '../base/clock.ts';
import { explainDiskError } from '../base/system-errors.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { Totals } from '../events/events.ts';
import type { Task } from '../graph/model.ts';
import { findTargets, select } from '../graph/select.ts';
import { checkInputs } from '../plan/preflight.ts';
import { validateCommands } from '../plan/validate-commands.ts';
import type { Scope } from '../run/scope.ts';
import { RunningJobs } from '../schedule/running-jobs.ts';
import { Scheduler } from '../schedule/scheduler.ts';
import { ServiceNeeds } from '../schedule/service-needs.ts';
import { TaskStates } from '../schedule/task-states.ts';
import { StateDir } from '../state/state-dir.ts';
import { createScope, leftoversOf, sweep } from './prepare.ts';
import type { Project, Result, Settings } from './settings.ts';
import { warnOfUnsettled } from './unsettled.ts';

const NOTHING: Totals = { ran: 0, restored: 0, upToDate: 0, failed: 0, notRun: 0 };

/** Builds the targets once. It throws for what is wrong before anything runs; later failures are in the result. */
export async function runBuild(project: Project, settings: Settings, events: EventBus): Promise<Result> {
  const startedAt = clock();
  const { graph } = project;
  const goals = findTargets(graph, settings.targets, settings.cwd);
  if (goals.length === 0) {
    const cause =
      graph.chains.length === 0 ? 'the script registers no chain' : 'no chain is built by default: name a target';
    events.say(`nothing to build, since ${cause}`);
  }
  const workspace = new StateDir(graph.root, events);
  const crew = new RunningJobs(settings.jobs);
  const scope = createScope(project, settings, events, workspace, crew.slots, settings.mode === 'build');
  try {
    try {
      if (settings.mode === 'build') await workspace.enter(settings.signal);
      else workspace.records.load((text) => events.warn(text));
      const tasks = select(graph, goals, scope.planner);
      checkInputs(graph);
      if (settings.mode !== 'build') return await look(scope, tasks, goals, startedAt);
      sweep(scope, tasks);
      return await schedule(scope, crew, tasks, goals, startedAt, () => workspace.leave());
    } finally {
      await scope.context.close(events);
      await events.drained();
      workspace.close();
    }
  } catch (error) {
    if (settings.signal.aborted && error === settings.signal.reason)
      return { totals: NOTHING, errors: [], interrupted: true };
    throw explainDiskError(error);
  }
}

/** A dry run, or a question. */
export async function look(
  scope: Scope,
  tasks: readonly Task[],
  goals: readonly Task[],
  startedAt: number,
): Promise<Result> {
  const { graph, events } = scope;
  const board = new TaskStates(graph.tasks, tasks);
  events.emit({ type: 'build-start', total: board.total });
  const { dryRun } = await import('../run/dry-run.ts');
  const totals = await dryRun(scope, tasks, new ServiceNeeds(board, goals), leftoversOf(scope, tasks));
  events.emit({
    type: 'build-end',
    ...totals,
    duration: clock() - startedAt,
    interrupted: false,
    failing: [],
  });
  return { totals, errors: [], interrupted: false };
}

/** Runs the tasks to the end. `onServing` is called if all that is left is to keep services running. */
export async function schedule(
  scope: Scope,
  crew: RunningJobs,
  tasks: readonly Task[],
  goals: readonly Task[],
  startedAt: number,
  onServing: () => void,
): Promise<Result> {
  const { events, settings } = scope;
  const { signal } = settings;
  let wake = (): void => {};
  let resting = false;
  const onRest = (): void => {
    resting = true;
    wake();
  };
  let working = false;
  const beforeWork = (): void => {
    if (working) return;
    working = true;
    validateCommands(scheduler);
  };
  const scheduler = new Scheduler(
    scope,
    crew,
    tasks,
    goals,
    { watching: false, onIdle: onRest, beforeWork },
    startedAt,
  );
  const interrupt = (): void => {
    scheduler.halt();
    for (const job of crew.all()) job.cancel(signal.reason);
    scheduler.advance();
  };
  const rest = async (): Promise<void> => {
    if (!resting) {
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
    }
    resting = false;
  };
  const serving = (): boolean =>
    !scheduler.halted && [...scheduler.services.needs.targets].some((task) => crew.services.has(task.id));

  events.follow(() => scheduler.progress());
  events.emit({ type: 'build-start', total: scheduler.states.total });
  scheduler.failUnstartable();
  signal.addEventListener('abort', interrupt);
  try {
    if (signal.aborted) scheduler.halt();
    scheduler.advance();
    for (await rest(); serving(); await rest()) {
      scheduler.stats.emitFailures();
      onServing();
    }
  } finally {
    await crew.cancelAndWait(crew.all(), signal.reason);
    signal.removeEventListener('abort', interrupt);
  }
  if (scope.context.crashLog && !signal.aborted && !scheduler.services.needs.targets.size) {
    try {
      warnOfUnsettled(
        scope.planner,
        tasks.filter((task) => scheduler.stats.hasWorked(task)),
        events,
      );
    } catch {
      // It is only advice. Whatever is in the way fails the next build, with its cause.
    }
  }
  await scope.context.close(events);
  const totals = scheduler.stats.end(scheduler.failing, signal.aborted);
  await events.drained();
  return { totals, errors: scheduler.stats.errors, interrupted: signal.aborted };
}
