/** What the scheduler asks of the rest of a build. A real build, a dry run and a test's fake each supply their own. */
import type { BuildError } from '../base/errors.ts';
import type { Reason, StepInfo } from '../events/events.ts';
import type { HeldOutput } from '../events/show-output.ts';
import type { Task } from '../graph/model.ts';
import type { Slot } from './slots.ts';

/** What is to happen to a task whose dependencies are done. */
export type Decision =
  /** It is up to date. */
  | { readonly kind: 'done' }
  | { readonly kind: 'run'; readonly reason: Reason }
  /** It is to be planned again once the promise has settled. */
  | { readonly kind: 'wait'; readonly until: Promise<unknown> }
  /** It failed earlier, and nothing has changed for it since. */
  | { readonly kind: 'failed' }
  /** It stays waiting: the build is halted, or one of its dependencies must run again first. */
  | { readonly kind: 'later' };

/** A failure, with what the step printed. */
export interface Failure {
  readonly error: BuildError;
  readonly step?: StepInfo | undefined;
  readonly output?: HeldOutput | undefined;
}

/** How a run of a task ended. A cancelled task is planned again. `passed` counts the steps that did pass. */
export type TaskResult =
  | { readonly status: 'ran' | 'restored' }
  | { readonly status: 'cancelled'; readonly passed: number }
  | { readonly status: 'failed'; readonly passed: number; readonly failure: Failure };

/** The cache's answer for a task. The scheduler needs to know only whether it is a hit, which takes no job slot. */
export interface Lookup {
  readonly hit: unknown;
}

/** What the last run of a task says of the next. */
export interface LastRun {
  readonly duration: number;
  readonly failed: boolean;
}

export interface Runner<Found extends Lookup = Lookup> {
  /** Decides on a task. It may throw, which fails the task. */
  plan(task: Task): Decision;
  /** Asks the cache. Once `wanted` returns false, the answer is of no more use. It never rejects. */
  lookUp?: ((task: Task, reason: Reason, wanted: () => boolean) => Promise<Found | undefined>) | undefined;
  /** Runs or restores a task, records it, and releases the slot. */
  run(task: Task, reason: Reason, slot: Slot, found: Found | undefined): Promise<TaskResult>;
  /** Turns what `plan` or `run` threw into the task's failure. */
  explain(task: Task, thrown: unknown): Failure;
  lastRun(task: Task): LastRun | undefined;
  /** How many bytes the task is expected to need on this computer. */
  memoryOf?(task: Task): number;
}
