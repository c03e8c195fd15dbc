import type { BuildError } from '../base/errors.ts';
import type { TaskRecord } from '../state/record.ts';

/** A failure that is kept until something changes for its task. */
export interface CachedFailure {
  readonly error: BuildError;
  /** When the run that failed began, and when it ended. */
  readonly startedAt: number;
  readonly endedAt: number;
  /** What the task ran and read, if it got that far. While all of that is the same, it would only fail again. */
  readonly baseline: TaskRecord | undefined;
}

/** What a watcher remembers of each task's runs, by task id. It outlasts each evaluation of the script. */
export class RunHistory {
  readonly failures = new Map<string, CachedFailure>();
  /** Tasks that have given an input a new mtime and left its content. Their inputs count by content, or two formatters would set each other off for ever. */
  readonly rewriters = new Set<string>();
  /** How many runs in a row failed because the task's output directory was removed. */
  readonly retryCounts = new Map<string, number>();
  /** The files for which a failed task was tried again, although it may have written them itself. */
  readonly retriedFor = new Map<string, Set<string>>();
}
