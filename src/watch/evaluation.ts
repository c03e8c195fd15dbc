import { createScope } from '../engine/prepare.ts';
import type { Settings } from '../engine/settings.ts';
import type { EventBus } from '../events/event-bus.ts';
import { Graph } from '../graph/graph.ts';
import type { Task } from '../graph/model.ts';
import { findTargets, select } from '../graph/select.ts';
import { isCurrent } from '../loader/compiled.ts';
import type { Script } from '../loader/load.ts';
import type { Job } from '../run/job.ts';
import type { Scope } from '../run/scope.ts';
import type { RunningJobs } from '../schedule/running-jobs.ts';
import type { StateDir } from '../state/state-dir.ts';
import { type Loading, Overtaken } from './loading.ts';

/** A script, evaluated, and the tasks that the targets need. */
export interface Evaluation {
  readonly scope: Scope;
  readonly tasks: readonly Task[];
  readonly goals: readonly Task[];
}

/** Evaluates scripts in one process, each as if it were the first. */
export class Evaluator {
  private readonly env = { ...process.env };

  constructor(
    private readonly events: EventBus,
    private readonly workspace: StateDir,
    private readonly crew: RunningJobs,
    private readonly loading: Loading,
  ) {}

  /** On success the lock is held, and the jobs that the script no longer wants have ended. */
  async evaluate(script: Script, settings: Settings): Promise<Evaluation> {
    const { events, workspace, crew } = this;
    const { root, name } = script.place;
    for (const variable in process.env) if (!(variable in this.env)) delete process.env[variable];
    Object.assign(process.env, this.env);
    process.chdir(root);
    await this.loading.load(script, settings.signal);
    const graph = new Graph(root, script.registry.chains);
    const goals = findTargets(graph, settings.targets, settings.cwd);
    await workspace.enter(settings.signal);
    const scope = createScope(
      { graph, script: name, code: () => script.code() },
      settings,
      events,
      workspace,
      crew.slots,
      true,
    );
    const tasks = select(graph, goals, scope.planner);
    const isWanted = ({ task: { id }, inputs: reading }: Job): boolean => {
      const task = tasks.find((each) => each.id === id);
      return task !== undefined && scope.planner.signature(task).command === reading?.present.command;
    };
    const unwanted = [...crew.jobs.values()].filter((job) => !isWanted(job));
    await Promise.all([crew.letFinish(unwanted), ...crew.preparing().map((service) => service.started)]);
    // One of them may have been formatting the script, which was then read half written.
    if (unwanted.length > 0 && !isCurrent(root, script)) throw new Overtaken('the build script changed meanwhile');
    settings.signal.throwIfAborted();
    return { scope, tasks, goals };
  }
}
