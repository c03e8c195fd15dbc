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
    const producers = [...this.makersOf(task, this.planner.history.discovered(task)), ...expectedMakers];
    return this.waitFor(task, producers, changedDuringRun !== undefined || expectedMakers.size > 0);
  }

  /** Has a task wait for the files that a cached run of it read, since it may then be restored. Says whether it must. */
  beforeRun(task: Task, names: Iterable<string>): boolean {
    const { graph, selection } = this.planner;
    const producers = this.makersOf(task, names).filter(
      (producer) => selection.has(producer) || isBuiltByDefault(graph, producer.chain),
    );
    // One that is done may have ended after the cache was asked.
    return this.waitFor(task, producers, true);
  }

  private makersOf(task: Task, names: Iterable<string>): Task[] {
    const { graph, selection } = this.planner;
    return [...names].flatMap((name) => {
      const producer = graph.outputs.producerOf(graph.files.get(name));
      if (!producer || producer === task) return [];
      // A file is finished only after the steps that edit it in place.
      return producer.editors.findLast((each) => each.chain !== task.chain && selection.has(each)) ?? producer;
    });
  }

  /** Adds the producers to the task's dependencies. If a new one is not done, it has the task planned again, and says so. */
  private waitFor(task: Task, producers: readonly Task[], evenIfDone: boolean): boolean {
    if (producers.length === 0) return false;
    const { selection } = this.planner;
    const { states } = this.scheduler;
    const known = selection.allDepsOf(task);
    const added = [...new Set(producers)].filter((producer) => !known.has(producer) && this.include(producer, task));
    selection.setDeps(task, [...selection.depsOf(task), ...added]);
    for (const producer of added) states.addDependency(task, producer);
    const early = added.some((producer) => evenIfDone || states.state(producer) !== State.done);
    if (early) this.scheduler.invalidate(task);
    return early;
  }

  /** Selects a producer with all that it needs, unless the reader is among that. Says whether the reader can wait for it. */
  private include(producer: Task, reader: Task): boolean {
    const { graph, selection, history } = this.planner;
    const { states } = this.scheduler;
    const isNew = (task: Task): boolean => states.state(task) === State.unselected;
    if (!isNew(producer)) return !selection.allDepsOf(producer).has(reader);
    const more = select(graph, [producer], history);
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
