import type { AbortSignal } from '../base/abort-signal.ts';
import type { BuildEvent, Totals } from '../events/events.ts';
import type { Machine } from '../machine/machine.ts';
import type { CacheOptions } from '../script/cache-option.ts';

/** The options that `build` and `execute` share. */
export interface RunningOptions {
  /** Where the commands run that name no machine. Default: this computer. */
  readonly machine?: Machine | undefined;
  /** Commands at once. Default: the cores available. */
  readonly jobs?: number | undefined;
  /** Runs nothing, and gives the shell script that would do the work. */
  readonly dryRun?: boolean | undefined;
  /** Ends the running commands. The promise then rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
  /** Gets every event, in order. Nothing is printed otherwise. */
  readonly onEvent?: ((event: BuildEvent) => void) | undefined;
}

/** The options of `build`. */
export interface BuildOptions extends RunningOptions {
  /** The folder that paths start from and that holds the records. Default: the working directory. */
  readonly root?: string | undefined;
  /** Chain names or output paths. Default: as on the command line. */
  readonly targets?: readonly string[] | undefined;
  /** Words for the targets' steps that have `passArgs`, like those after `--`. */
  readonly args?: readonly string[] | undefined;
  /** Builds only the targets of these packages, and what they need. The patterns are those of `--filter`. */
  readonly filter?: readonly string[] | undefined;
  /** Builds only the targets that a change can reach, since the merge base with this git ref or, for `true`, the main branch. */
  readonly affected?: boolean | string | undefined;
  /** With `'stream'`, `output` events come while a step runs. Default: `'grouped'`, after it has ended. */
  readonly output?: 'grouped' | 'stream' | undefined;
  /** Builds all that does not depend on a failure before it rejects. */
  readonly keepGoing?: boolean | undefined;
  /** Treats every step as stale. */
  readonly force?: boolean | undefined;
  /** Restores outputs instead of running, where the same command has run on the same content. */
  readonly cache?: boolean | CacheOptions | undefined;
}

/** The options of `execute`. */
export interface ExecuteOptions extends RunningOptions {
  /** The folder that paths start from. Default: the working directory. */
  readonly cwd?: string | undefined;
}

/** The result of `build`. */
export interface BuildResult extends Totals {
  /** After a dry run, the shell script that would do the work. Otherwise empty. */
  readonly script: string;
}

/** The absolute paths of what a chain yields. */
export type Outputs = string[] & {
  /** Removes the chain's output if that is a temporary file. Named outputs stay. */
  dispose(): void;
  /** After a dry run, the shell script that would do the work. Otherwise empty. */
  readonly script: string;
};
