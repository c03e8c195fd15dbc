import { clock } from '../base/clock.ts';
import type { BuildError } from '../base/errors.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { Progress, Totals } from '../events/events.ts';
import { NONE, type Task } from '../graph/model.ts';
import { chainName } from '../graph/names.ts';
import { showOutput } from '../run/command/show-output.ts';
import type { Failure } from '../run/job.ts';
import type { Scope } from '../run/scope.ts';
import { usualDuration } from './priorities.ts';
import { State, type TaskStates } from './task-states.ts';

/** The account of a build, or of one round of `--watch`: what ran, what failed, and what is left. */
export class BuildStats {
  readonly errors: BuildError[] = [];
  private readonly worked = new Map<Task, 'ran' | 'restored'>();
  /** How many steps passed in the tasks that did not finish. */
  private readonly partly = new Map<Task, number>();
  private readonly failed = new Set<Task>();
  private readonly untold: Failure[] = [];
  /** For groups: the steps behind them that ran. */
  private readonly behind = new Map<Task, readonly number[]>();

  constructor(
    private readonly scope: Scope,
    private readonly states: TaskStates,
    private startedAt: number,
  ) {}

  /** Takes over the account of a round that a reload of the script has cut short. */
  carryOn(earlier: BuildStats, taskOf: (id: string) => Task | undefined): void {
    this.startedAt = earlier.startedAt;
    for (const [{ id }, status] of earlier.worked) {
      const task = taskOf(id);
      if (task) this.worked.set(task, status);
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

  noteFailure(task: Task | undefined, failure: Failure): void {
    if (task) this.failed.add(task);
    if (this.errors.includes(failure.error)) return;
    this.errors.push(failure.error);
    this.untold.push(failure);
  }

  noteGroup(group: Task): void {
    if (this.worked.size > 0) this.behind.set(group, this.stepsBefore(group));
  }

  /** The last steps of the task's dependencies that ran in this round. */
  stepsBefore(task: Task): readonly number[] {
    if (!task.deps?.length) return NONE;
    const steps = task.deps.flatMap(
      (dep) => this.behind.get(dep) ?? (this.worked.has(dep) ? (dep.steps.at(-1)?.id ?? []) : []),
    );
    // Through groups one step is reached by many ways, whose number can double with each level.
    return steps.length > 1 && this.behind.size > 0 ? [...new Set(steps)] : steps;
  }

  /** Shows the failures that have not been shown. */
  emitFailures(): void {
    for (const failure of this.untold.splice(0)) emitFailure(this.scope.events, failure);
  }

  totals(): Totals {
    const { states: board } = this;
    const counts = { ran: 0, restored: 0 };
    for (const [task, status] of this.worked) if (board.state(task) === State.done) counts[status] += task.steps.length;
    const upToDate = board.total - board.unfinished - counts.ran - counts.restored;
    let partly = 0;
    for (const [task, steps] of this.partly) if (board.state(task) !== State.done) partly += steps;
    const failed = [...this.failed].filter((task) => board.state(task) === State.failed).length;
    const notRun = Math.max(0, board.unfinished - partly - failed);
    return { ran: counts.ran + partly, restored: counts.restored, upToDate, failed, notRun };
  }

  /** `failing` are the tasks whose failures stand. */
  end(failing: readonly Task[], interrupted: boolean, endedAt = clock()): Totals {
    const { events, graph } = this.scope;
    const totals = this.totals();
    this.emitFailures();
    events.emit({
      type: 'build-end',
      ...totals,
      duration: endedAt - this.startedAt,
      interrupted,
      failing: [...new Set(failing.map((task) => chainName(graph, task.chain)))],
    });
    return totals;
  }

  /** `running` says how many tasks are at work, and for how long each has been. */
  progress(running: readonly (readonly [Task, elapsed: number])[]): Progress {
    const { states: board } = this;
    const { records } = this.scope;
    const { upToDate, notRun } = this.totals();
    const total = board.total - upToDate;
    const usual = usualDuration(board.tasks, records);
    if (usual === undefined) return { done: total - notRun, total, remaining: undefined };
    const expected = (task: Task): number => (task.steps.length === 0 ? 0 : (records.get(task.id)?.duration ?? usual));
    let work = 0;
    for (const task of board.tasks)
      if (board.state(task) === State.waiting || board.state(task) === State.queued) work += expected(task);
    const rests = running.map(([task, elapsed]) => Math.max(0, expected(task) - elapsed));
    const spread = rests.reduce((sum, rest) => sum + rest, work) / Math.max(1, running.length);
    return { done: total - notRun, total, remaining: Math.max(spread, ...rests) };
  }
}

export function emitFailure(events: EventBus, { error, step, capture }: Failure): void {
  const failure = { type: 'failure', error, step } as const;
  if (step && capture) showOutput(events, failure, step, capture);
  else events.emit(failure);
}
