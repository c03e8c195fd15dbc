import { explainDiskError } from '../errors/system.ts';
import { clock } from '../events/clock.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { Totals } from '../events/events.ts';
import type { Task } from '../graph/model.ts';
import { findTargets, select } from '../graph/select.ts';
import { checkInputs } from '../planner/preflight.ts';
import { Board } from './board.ts';
import { Crew } from './crew.ts';
import type { Scope } from './job/scope.ts';
import { createScope, leftoversOf, sweep } from './prepare.ts';
import { rehearse } from './rehearsal.ts';
import { Scheduler } from './scheduler.ts';
import { ServiceNeeds } from './service-needs.ts';
import type { Project, Result, Settings } from './settings.ts';
import { warnOfUnsettled } from './unsettled.ts';
import { Workspace } from './workspace.ts';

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
  const workspace = new Workspace(graph.root, events);
  const crew = new Crew(settings.jobs);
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
  const board = new Board(graph.tasks, tasks);
  events.emit({ type: 'build-start', total: board.total });
  const { dryRun } = await import('./dry-run.ts');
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
  crew: Crew,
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
    settings.beforeWork?.();
    rehearse(scheduler);
  };
  const scheduler = new Scheduler(scope, crew, tasks, goals, { watching: false, onRest, beforeWork }, startedAt);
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
  events.emit({ type: 'build-start', total: scheduler.board.total });
  scheduler.failUnstartable();
  signal.addEventListener('abort', interrupt);
  try {
    if (signal.aborted) scheduler.halt();
    scheduler.advance();
    for (await rest(); serving(); await rest()) {
      scheduler.round.tellFailures();
      onServing();
    }
  } finally {
    await crew.dismiss(crew.all(), signal.reason);
    signal.removeEventListener('abort', interrupt);
  }
  if (scope.context.trail && !signal.aborted && !scheduler.services.needs.targets.size) {
    try {
      warnOfUnsettled(
        scope.planner,
        tasks.filter((task) => scheduler.round.hasWorked(task)),
        events,
      );
    } catch {
      // It is only advice. Whatever is in the way fails the next build, with its cause.
    }
  }
  await scope.context.close(events);
  const totals = scheduler.round.end(scheduler.failing, signal.aborted);
  await events.drained();
  return { totals, errors: scheduler.round.errors, interrupted: signal.aborted };
}
