import { isBuiltByDefault } from '../graph/link.ts';
import type { Task } from '../graph/model.ts';
import { select } from '../graph/select.ts';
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
  afterRun(task: Task, inputsChanged: boolean): boolean {
    const makers = this.addMakers(task, this.planner.history.discovered(task), () => true);
    return this.replan(task, makers, inputsChanged);
  }

  /** Has a task wait for the files that a cached run of it read, since it may then be restored. Says whether it must. */
  beforeRun(task: Task, names: Iterable<string>): boolean {
    const { graph, selection } = this.planner;
    const makers = this.addMakers(task, names, (maker) => selection.has(maker) || isBuiltByDefault(graph, maker.chain));
    // One that is done may have ended after the cache was asked.
    return this.replan(task, makers, true);
  }

  private replan(task: Task, makers: readonly Task[], evenIfDone: boolean): boolean {
    const early = makers.some((maker) => evenIfDone || this.scheduler.states.state(maker) !== State.done);
    if (early) this.scheduler.invalidate(task);
    return early;
  }

  /** Returns the makers that have become dependencies of the task. */
  private addMakers(task: Task, names: Iterable<string>, isWanted: (maker: Task) => boolean): Task[] {
    const { graph, selection } = this.planner;
    const makers = new Set<Task>();
    for (const name of names) {
      const maker = graph.outputs.producerOf(graph.files.get(name));
      if (!maker || maker === task) continue;
      // A file is finished only after the steps that edit it in place.
      const editor = maker.editors.findLast((each) => each.chain !== task.chain && selection.has(each));
      makers.add(editor ?? maker);
    }
    if (makers.size === 0) return [];
    for (const dep of selection.allDepsOf(task)) makers.delete(dep);
    const added = [...makers].filter((maker) => isWanted(maker) && this.include(maker, task));
    selection.setDeps(task, [...selection.depsOf(task), ...added]);
    for (const maker of added) this.scheduler.states.addDependency(task, maker);
    return added;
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
