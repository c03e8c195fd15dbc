import type { Reason } from '../events/events.ts';
import type { Task } from '../graph/model.ts';
import type { Selection } from '../graph/selection.ts';
import { BuildStats } from './build-stats.ts';
import { ReadyQueue } from './ready-queue.ts';
import type { Decision, Failure, Lookup, Runner, TaskResult } from './runner.ts';
import type { Slot, Slots } from './slots.ts';
import { State, TaskStates } from './task-states.ts';

/** How a scheduler's owner follows it. */
export interface SchedulerHooks {
  /** Nothing is running or can start. */
  onIdle(): void;
  /** A task has failed. Unless this calls `halt`, all that does not depend on the task goes on. */
  onFailure?(task: Task, failure: Failure): void;
  /** A task has been planned, or its run has ended. */
  onTaskChecked?(task: Task): void;
  /** All that was ready has been planned. `hasWork` says that stale tasks are about to be queued. */
  onPlanned?(hasWork: boolean): void;
}

/**
 * The loop of every build. `advance` takes each task whose dependencies are done and asks the runner about it. A stale
 * one waits in the queue for a slot, and is run or restored. When it is done, its dependants become ready.
 */
export class Scheduler<Found extends Lookup = Lookup> {
  readonly states: TaskStates;
  readonly queue: ReadyQueue<Found>;
  stats: BuildStats;
  /** No further task starts. */
  halted = false;
  /** Running tasks that must be planned again when they end. */
  private readonly invalidatedWhileRunning = new Set<Task>();
  private running = 0;
  private waits = 0;
  private abandoned = false;
  private advancing = false;

  constructor(
    readonly selection: Selection,
    private readonly runner: Runner<Found>,
    private readonly slots: Slots,
    private readonly hooks: SchedulerHooks,
    private readonly signal: AbortSignal,
  ) {
    this.states = new TaskStates(selection);
    this.stats = new BuildStats(selection, this.states);
    this.queue = new ReadyQueue(selection, runner, slots, (...granted) => this.start(...granted));
  }

  get idle(): boolean {
    // An interrupt does not wait for what a task is waiting for: a machine may be pulling an image.
    return this.queue.size + this.running + (this.signal.aborted ? 0 : this.waits) === 0;
  }

  /** Plans every ready task, and starts as many as there are slots for. It is called again whenever a task ends. */
  advance(): void {
    if (this.advancing) return;
    this.advancing = true;
    for (let task = this.states.next(); task; task = this.states.next()) {
      try {
        this.apply(task, this.runner.plan(task));
      } catch (error) {
        this.fail(task, this.runner.explain(task, error));
      }
      this.hooks.onTaskChecked?.(task);
    }
    this.hooks.onPlanned?.(this.queue.hasUnranked);
    this.queue.submit();
    this.advancing = false;
    this.slots.dispatch();
    if (this.idle) this.hooks.onIdle();
  }

  /** Counts the task as running until `result` settles. The run may have been started by an earlier scheduler. */
  follow(task: Task, result: Promise<TaskResult>): void {
    this.running++;
    this.states.set(task, State.running);
    const failed = (error: unknown): TaskResult =>
      this.signal.aborted
        ? { status: 'cancelled', passed: 0 }
        : { status: 'failed', passed: 0, failure: this.runner.explain(task, error) };
    void result.catch(failed).then((ended) => {
      this.running--;
      if (this.abandoned) return;
      this.finish(task, ended);
      this.hooks.onTaskChecked?.(task);
      this.advance();
    });
  }

  /** Keeps the task busy until `work` settles, then plans it again. */
  wait(task: Task, work: Promise<unknown>): void {
    this.waits++;
    this.states.set(task, State.running);
    const resume = (failed: boolean, error?: unknown): void => {
      this.waits--;
      this.invalidatedWhileRunning.delete(task);
      if (this.abandoned || this.signal.aborted) return;
      if (this.states.state(task) === State.running) this.states.set(task, State.waiting);
      if (failed && !this.halted) this.fail(task, this.runner.explain(task, error));
      this.advance();
    };
    work.then(
      () => resume(false),
      (error) => resume(true, error),
    );
  }

  /** Has the task planned again, with all that depends on it. */
  invalidate(start: Task): void {
    this.states.invalidate(start, (task) => {
      if (this.states.state(task) === State.running) this.invalidatedWhileRunning.add(task);
      else this.withdraw(task);
    });
  }

  fail(task: Task, failure: Failure): void {
    this.invalidate(task);
    this.states.set(task, State.failed);
    this.stats.noteFailure(task, failure);
    this.hooks.onFailure?.(task, failure);
  }

  /** Lets running tasks finish, and starts no more. */
  halt(): void {
    this.halted = true;
    for (const task of this.queue.tasks()) this.withdraw(task);
  }

  /** Ignores all that ends from now on, since another scheduler follows the running tasks. */
  abandon(): void {
    this.halt();
    this.abandoned = true;
  }

  private apply(task: Task, decision: Decision): void {
    if (decision.kind === 'done') {
      if (task.stepCount === 0) this.stats.noteGroup(task);
      this.states.finish(task);
    } else if (decision.kind === 'failed') this.states.set(task, State.failed);
    else if (decision.kind === 'wait') this.wait(task, decision.until);
    else if (decision.kind === 'run' && !this.halted) {
      this.states.set(task, State.queued);
      this.queue.add(task, decision.reason);
    }
  }

  private start(task: Task, reason: Reason, slot: Slot, found: Found | undefined): void {
    this.follow(task, this.runner.run(task, reason, slot, found));
  }

  private finish(task: Task, result: TaskResult): void {
    const invalidated = this.invalidatedWhileRunning.delete(task);
    this.states.set(task, State.waiting);
    if (result.status === 'cancelled' || result.status === 'failed') {
      this.stats.notePartly(task, result.passed);
      if (result.status === 'failed') this.fail(task, result.failure);
      if (invalidated) this.invalidate(task);
    } else {
      this.stats.noteWork(task, result.status);
      if (!invalidated) this.states.finish(task);
    }
  }

  private withdraw(task: Task): void {
    this.queue.remove(task);
    this.states.set(task, State.waiting);
  }
}
