import type { AbortSignal } from '../base/abort-signal.ts';
import type { Executable } from './executable.ts';
import type { CommandOptions, ExecResult } from './options.ts';

/** What a function step is given. */
export interface StepContext {
  /** The inputs, as absolute paths. */
  readonly inputs: string[];
  /** The absolute path to write. A last step has one only if it is named, by `.to()` or `output`. */
  readonly output: string;
  /** The step's directory, absolute. The process's own working directory is not changed. */
  readonly dir: string;
  /** Aborts when the step is cancelled or out of time. */
  readonly signal: AbortSignal;
  /** Adds a line to the step's output, formatted as by `console.log`. */
  log(...values: unknown[]): void;
  /** Runs a command on the step's machine, in its directory and environment. Rejects with a `StepError` if it fails. */
  exec(executable: Executable, options?: CommandOptions): Promise<ExecResult>;
  /** Reports more files that the step read, as a depfile does. Relative paths start at `dir`. */
  track(...paths: string[]): void;
}

/** The work of a function step. It may be async. */
export type StepFunction = (context: StepContext) => unknown;
