import type { BuildError } from '../base/errors.ts';
import type { Progress, Totals } from '../events/events.ts';
import { NONE, type Task } from '../graph/model.ts';
import type { Selection } from '../graph/selection.ts';
import { usualDuration } from './priorities.ts';
import type { Failure, Runner } from './runner.ts';
import { State, type TaskStates } from './task-states.ts';

/** The counts of a build, or of one round of `--watch`: what ran, what failed, and what is left. */
export class BuildStats {
  readonly errors: BuildError[] = [];
  private readonly worked = new Map<Task, 'ran' | 'restored'>();
  /** How many steps passed in the tasks that did not finish. */
  private readonly partly = new Map<Task, number>();
  private readonly failed = new Set<Task>();
  private readonly unshown: Failure[] = [];
  /** For groups: the steps behind them that ran. */
  private readonly groupSteps = new Map<Task, readonly number[]>();

  constructor(
    private readonly selection: Selection,
    private readonly states: TaskStates,
  ) {}

  /** Takes over the counts of a round that a reload of the script has cut short. */
  carryOn(earlier: BuildStats, taskOf: (id: string) => Task | undefined): void {
    for (const [{ id }, status] of earlier.worked) {
      const task = taskOf(id);
      if (task) this.worked.set(task, status);
    }
  }

  /** Takes over the failures too, for a build that goes on with a new graph of the same script. */
  keepFailures(earlier: BuildStats, taskOf: (task: Task) => Task | undefined): void {
    this.errors.push(...earlier.errors);
    this.unshown.push(...earlier.takeUnshown());
    for (const old of earlier.failed) {
      const task = taskOf(old);
      if (!task || earlier.states.state(old) !== State.failed) continue;
      this.failed.add(task);
      this.partly.set(task, earlier.partly.get(old) ?? 0);
      this.states.set(task, State.failed);
    }
  }

  hasWorked(task: Task): boolean {
    return this.worked.has(task);
  }

  noteWork(task: Task, status: 'ran' | 'restored'): void {
    this.worked.set(task, status);
    this.partly.delete(task);
  }

  notePartly(task: Task, steps: number): void {
    this.worked.delete(task);
    if (steps > 0) this.partly.set(task, steps);
  }

  noteFailure(task: Task, failure: Failure): void {
    this.failed.add(task);
    if (this.errors.includes(failure.error)) return;
    this.errors.push(failure.error);
    this.unshown.push(failure);
  }

  noteGroup(group: Task): void {
    if (this.worked.size > 0) this.groupSteps.set(group, this.stepsBefore(group));
  }

  /** The last steps of the task's dependencies that ran in this round. */
  stepsBefore(task: Task): readonly number[] {
    const deps = this.selection.depsOf(task);
    if (deps.length === 0) return NONE;
    const steps = deps.flatMap(
      (dep) => this.groupSteps.get(dep) ?? (this.worked.has(dep) ? (dep.steps.at(-1)?.id ?? []) : []),
    );
    // Through groups one step is reached by many ways, whose number can double with each level.
    return steps.length > 1 && this.groupSteps.size > 0 ? [...new Set(steps)] : steps;
  }

  /** The failures that have not been shown. They count as shown from here on. */
  takeUnshown(): Failure[] {
    return this.unshown.splice(0);
  }

  totals(): Totals {
    const { states } = this;
    const counts = { ran: 0, restored: 0 };
    for (const [task, status] of this.worked) if (states.state(task) === State.done) counts[status] += task.stepCount;
    const upToDate = states.total - states.unfinished - counts.ran - counts.restored;
    let partly = 0;
    for (const [task, steps] of this.partly) if (states.state(task) !== State.done) partly += steps;
    const failed = [...this.failed].filter((task) => states.state(task) === State.failed).length;
    const notRun = Math.max(0, states.unfinished - partly - failed);
    return { ran: counts.ran + partly, restored: counts.restored, upToDate, failed, notRun };
  }

  /** `running` gives each running task, with the time for which it has run. */
  progress(running: readonly (readonly [Task, elapsed: number])[], history: Pick<Runner, 'lastRun'>): Progress {
    const { upToDate, notRun } = this.totals();
    const total = this.states.total - upToDate;
    return { done: total - notRun, total, remaining: () => this.remaining(running, history) };
  }

  private remaining(
    running: readonly (readonly [Task, elapsed: number])[],
    history: Pick<Runner, 'lastRun'>,
  ): number | undefined {
    const { states } = this;
    const usual = usualDuration(this.selection.tasks, history);
    if (usual === undefined) return undefined;
    const expected = (task: Task): number => (task.stepCount === 0 ? 0 : (history.lastRun(task)?.duration ?? usual));
    let work = 0;
    for (const task of this.selection.tasks)
      if (states.state(task) === State.waiting || states.state(task) === State.queued) work += expected(task);
    const rests = running.map(([task, elapsed]) => Math.max(0, expected(task) - elapsed));
    const spread = rests.reduce((sum, rest) => sum + rest, work) / Math.max(1, running.length);
    return Math.max(spread, ...rests);
  }
}
