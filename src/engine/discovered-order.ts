import { isBuiltByDefault } from '../graph/link.ts';
import type { Task } from '../graph/model.ts';
import { select } from '../graph/select.ts';
import type { InputSnapshot } from '../plan/input-snapshot.ts';
import type { Planner } from '../plan/planner.ts';
import type { Scheduler } from '../schedule/scheduler.ts';
import { State } from '../schedule/task-states.ts';

/** Orders a build that is under way by the generated files that its traced tasks turn out to read. */
export class DiscoveredOrder {
  constructor(
    private readonly planner: Planner,
    private readonly scheduler: Pick<Scheduler, 'states' | 'invalidate'>,
  ) {}

  /**
   * Follows a run, once it is recorded. Says whether it came too early for one of its inputs. The task is then planned
   * again, after the task that makes that input.
   */
  afterRun({ task, expectedMakers, changedDuringRun }: InputSnapshot): boolean {
    const makers = [...this.makersOf(task, this.planner.history.discovered(task)), ...expectedMakers];
    return this.waitFor(task, makers, changedDuringRun !== undefined || expectedMakers.size > 0);
  }

  /** Has a task wait for the files that a cached run of it read, since it may then be restored. Says whether it must. */
  beforeRun(task: Task, names: Iterable<string>): boolean {
    const { graph, selection } = this.planner;
    const makers = this.makersOf(task, names).filter(
      (maker) => selection.has(maker) || isBuiltByDefault(graph, maker.chain),
    );
    // One that is done may have ended after the cache was asked.
    return this.waitFor(task, makers, true);
  }

  private makersOf(task: Task, names: Iterable<string>): Task[] {
    const { graph, selection } = this.planner;
    return [...names].flatMap((name) => {
      const maker = graph.outputs.producerOf(graph.files.get(name));
      if (!maker || maker === task) return [];
      // A file is finished only after the steps that edit it in place.
      return maker.editors.findLast((each) => each.chain !== task.chain && selection.has(each)) ?? maker;
    });
  }

  /** Adds the makers to the task's dependencies. If a new one is not done, it has the task planned again, and says so. */
  private waitFor(task: Task, makers: readonly Task[], evenIfDone: boolean): boolean {
    if (makers.length === 0) return false;
    const { selection } = this.planner;
    const { states } = this.scheduler;
    const known = selection.allDepsOf(task);
    const added = [...new Set(makers)].filter((maker) => !known.has(maker) && this.include(maker, task));
    selection.setDeps(task, [...selection.depsOf(task), ...added]);
    for (const maker of added) states.addDependency(task, maker);
    const early = added.some((maker) => evenIfDone || states.state(maker) !== State.done);
    if (early) this.scheduler.invalidate(task);
    return early;
  }

  /** Selects a maker with all that it needs, unless the reader is among that. Says whether the reader can wait for it. */
  private include(maker: Task, reader: Task): boolean {
    const { graph, selection, history } = this.planner;
    const { states } = this.scheduler;
    const isNew = (task: Task): boolean => states.state(task) === State.unselected;
    if (!isNew(maker)) return !selection.allDepsOf(maker).has(reader);
    const more = select(graph, [maker], history);
    const tasks = more.tasks.filter(isNew);
    const needsReader = (task: Task): boolean =>
      task === reader || (!isNew(task) && selection.allDepsOf(task).has(reader));
    // The services of a build are fixed at its start.
    if (tasks.some((task) => task.service) || more.tasks.some(needsReader)) return false;
    selection.extend(more, tasks);
    for (const task of tasks) states.add(task, selection.depsOf(task));
    return true;
  }
}
