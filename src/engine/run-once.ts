import { clock } from '../base/clock.ts';
import { ScriptError } from '../base/errors.ts';
import { explainDiskError } from '../base/system-errors.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { Step, Task } from '../graph/model.ts';
import { stepInfo } from '../graph/names.ts';
import { sweep } from '../outputs/sweep.ts';
import type { Planner, Project } from '../plan/planner.ts';
import { checkInputs, validateCommands } from '../plan/preflight.ts';
import { State } from '../schedule/task-states.ts';
import { Build, type BuildPolicy } from './build.ts';
import { Engine } from './engine.ts';
import { chooseGoals } from './goals.ts';
import type { Result, Settings } from './settings.ts';
import { warnOfUnsettled } from './unsettled.ts';

const INTERRUPTED: Result = {
  totals: { ran: 0, restored: 0, upToDate: 0, failed: 0, notRun: 0 },
  errors: [],
  interrupted: true,
};

/** Builds the targets once. It throws for what is wrong before anything runs, and later failures are in the result. */
export async function runBuild(project: Project, settings: Settings, events: EventBus): Promise<Result> {
  const { graph } = project;
  const { tasks, whyNone } = await chooseGoals(project, settings, events);
  if (tasks.length === 0) events.say(`nothing to build, since ${whyNone}`);
  return buildGoals(new Engine(graph.root, events, settings.jobs), project, tasks, settings);
}

/** Builds the goals once, or tells what a build would do, and closes the engine. */
export async function buildGoals(
  engine: Engine,
  project: Project,
  goals: readonly Task[],
  settings: Settings,
): Promise<Result> {
  const startedAt = clock();
  const result = await withRecords(engine, settings, async () => {
    const planner = await engine.plan(project, goals, settings);
    // With a map, a missing input is an error only once the chains that might make it are declared.
    if (![...planner.graph.maps.keys()].some((task) => planner.selection.has(task)))
      checkInputs(planner.graph, planner.selection);
    if (settings.mode !== 'build') return (await import('./dry-run.ts')).dryRun(engine, planner, settings, startedAt);
    if (settings.shortcut?.maySweep() !== false) sweep(planner, engine.trash);
    return runToEnd(engine, planner, settings, startedAt);
  });
  return result ?? INTERRUPTED;
}

/** Does `work` with the records read and, unless the mode changes nothing, the lock held. Undefined if interrupted. */
export async function withRecords<Value>(
  engine: Engine,
  { mode, signal }: Settings,
  work: () => Promise<Value>,
): Promise<Value | undefined> {
  try {
    try {
      if (mode === 'build') await engine.lock(signal);
      else engine.readRecords();
      return await work();
    } finally {
      await engine.events.drained();
      engine.slots.close();
      engine.state.close();
    }
  } catch (error) {
    if (signal.aborted && error === signal.reason) return undefined;
    throw engine.trash.advise(explainDiskError(error));
  }
}

/** Runs the selected tasks. If a target is a service, it goes on until that is stopped. */
async function runToEnd(engine: Engine, planner: Planner, settings: Settings, startedAt: number): Promise<Result> {
  const { events, running, state } = engine;
  const { signal } = settings;
  let wake = (): void => {};
  let validated = false;
  const policy: BuildPolicy = {
    onIdle: () => wake(),
    onOutdated: () => wake(),
    onFailure: () => settings.keepGoing || build.scheduler.halt(),
    onPlanned(hasWork) {
      if (hasWork && !validated) haltIfScriptIsWrong(build);
      validated ||= hasWork;
    },
  };
  let build = new Build(engine, planner, settings, policy);
  let { scheduler } = build;
  const closing: Promise<void>[] = [];
  const takeOver = (next: Planner): void => {
    const earlier = build;
    earlier.handOver();
    build = new Build(engine, next, settings, policy);
    scheduler = build.scheduler;
    scheduler.stats.carryOn(earlier.scheduler.stats, (id) => build.taskById(id));
    scheduler.stats.keepFailures(earlier.scheduler.stats, ({ id, chain, steps }) =>
      steps.length > 0 ? build.taskById(id) : next.graph.resolved.get(chain)?.tasks[0],
    );
    closing.push(earlier.close());
    validated = false;
    events.follow(() => build.report.progress());
    build.failUnstartable();
    scheduler.advance();
  };
  const nextIdle = (): Promise<void> =>
    new Promise((resolve) => {
      wake = resolve;
    });
  const interrupt = (): void => {
    scheduler.halt();
    for (const job of running.all()) job.cancel(signal.reason);
    scheduler.advance();
  };

  events.follow(() => build.report.progress());
  build.report.begin();
  build.failUnstartable();
  signal.addEventListener('abort', interrupt);
  try {
    if (signal.aborted) scheduler.halt();
    scheduler.advance();
    while (build.maps?.outdated || !scheduler.idle)
      await (build.maps?.outdated ? build.redeclare(takeOver) : nextIdle());
    while (!scheduler.halted && build.services.isServing()) {
      build.report.showFailures();
      state.leave();
      await nextIdle();
    }
    if (state.journal.recoverable && !signal.aborted && build.services.needs.targets.size === 0)
      warnOfUnsettled(
        build.planner,
        scheduler.selection.tasks.filter((task) => scheduler.stats.hasWorked(task)),
        events,
      );
  } finally {
    await running.cancelAndWait(running.all(), signal.reason);
    signal.removeEventListener('abort', interrupt);
    await Promise.all([...closing, build.close()]);
  }
  const { selection, graph } = build.planner;
  const failing =
    scheduler.stats.errors.length > 0
      ? selection.tasks.filter((task) => scheduler.states.state(task) === State.failed)
      : [];
  if (!signal.aborted) build.maps?.warnOfLateMatches(events);
  const totals = build.report.end(failing, signal.aborted, startedAt);
  if (!signal.aborted && build.services.needs.targets.size === 0) settings.shortcut?.afterBuild(planner);
  return { totals, errors: scheduler.stats.errors, interrupted: signal.aborted, selection, graph };
}

/** Checks the commands that have yet to be planned, so that a wrong script runs nothing, even under `--keep-going`. */
function haltIfScriptIsWrong({ scheduler, planner: { graph } }: Build): void {
  for (const task of scheduler.selection.tasks) {
    try {
      if (scheduler.states.state(task) === State.waiting) validateCommands(graph, task);
    } catch (error) {
      scheduler.fail(task, {
        error: graph.blame(task.chain, error),
        step: stepInfo(graph, task, task.steps[0] as Step),
      });
      break;
    }
  }
  if (scheduler.stats.errors.some((error) => error instanceof ScriptError)) scheduler.halt();
}
