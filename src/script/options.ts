import type { Machine } from '../machine/machine.ts';
import type { Files } from './chain.ts';
import type { Env } from './env.ts';
import type { Executable } from './executable.ts';
import type { Glob, Optional, Temp } from './files.ts';
import type { Pool } from './pool.ts';

/** Builds the argument list: it gets the arguments so far and the files, and returns the new list. */
export type PlaceFiles = (args: string[], paths: string[]) => string[];

/** The ways of passing files that inputs and outputs share. */
export type FilePassing = 'append' | 'none' | { readonly option: string } | { readonly replace: string } | PlaceFiles;

/** Something to feed to stdin: text, bytes, a file (which is tracked), or a stream. */
export type Feed = string | Uint8Array | { readonly file: string } | AsyncIterable<string | Uint8Array>;

/** Where to copy output to: a file (which becomes an output of the step), or a stream, which is left open. */
export type Copy = string | { write(chunk: Uint8Array): unknown };

/**
 * Where a program lists the files that it read, in make's syntax: `'gcc'` adds `-MMD -MF <temp>`;
 * `{ option }` passes a temporary file by that option; a path, or a function of the output's path, names the file.
 */
export type Depfile = 'gcc' | (string & {}) | { readonly option: string } | ((output: string) => string);

/** The options that decide a command's surroundings. */
export interface PlaceOptions {
  /** The working directory. It composes as root, chain, step, executable; an absolute one starts afresh. */
  readonly dir?: string | undefined;
  /** Changes to the environment, applied as chain, executable, step. A change here reruns the step. */
  readonly env?: Env | undefined;
  /** Which of tsbuild's own variables commands see: all (the default), none, or those named. */
  readonly inheritEnv?: boolean | readonly string[] | undefined;
}

/** The options that an executable and a command step share. */
export interface CommandOptions extends PlaceOptions {
  /** Arguments before the files. */
  readonly args?: readonly string[] | undefined;
  /** Arguments after the files. */
  readonly trailingArgs?: readonly string[] | undefined;
  /** Where the program lists the files that it read; they become inputs. */
  readonly depfile?: Depfile | undefined;
  /** Milliseconds after which the step and all its processes are ended, and it fails. */
  readonly timeout?: number | undefined;
  /** The exit codes that count as success, as a list or a predicate. Default: `[0]`. */
  readonly okExitCodes?: readonly number[] | ((code: number) => boolean) | undefined;
  /** Passes the inputs in a temporary file, as `@file`, for lists that are too long for a command line. */
  readonly responseFile?: boolean | undefined;
  /** Fed to stdin in order, ahead of any inputs that go there. */
  readonly stdin?: Feed | readonly Feed[] | undefined;
  /** Sends stderr where stdout goes: along with it (`'merge'`, like `2>&1`), or in its place (`'only'`). */
  readonly stderr?: 'merge' | 'only' | undefined;
  /** Also copies stdout to a file or a stream. */
  readonly copyStdout?: Copy | undefined;
  /** Also copies stderr to a file or a stream. */
  readonly copyStderr?: Copy | undefined;
  /** Called for each line of output as it appears, without its line end. */
  readonly onLine?: ((line: string, stream: 'stdout' | 'stderr') => void) | undefined;
  /** Gives the step the real terminal, one such step at a time, while the output of others waits. */
  readonly terminal?: boolean | undefined;
  /** Gives the step a pseudo-terminal and captures what it prints there. */
  readonly pty?: boolean | undefined;
}

/** How a program is called. */
export interface ExecutableOptions extends CommandOptions {
  /** How the step's inputs reach the program. Default: `'append'`. */
  readonly input?: FilePassing | 'stdin' | undefined;
  /** How the program learns its output. Default: `'append'`. */
  readonly output?: FilePassing | 'stdout' | undefined;
}

/** The options that say where and how many at once. A step's own win over its chain's. */
export interface RunnerOptions {
  /** Limits how many steps of this pool run at once. */
  readonly pool?: Pool | undefined;
  /** Where commands run. */
  readonly machine?: Machine | undefined;
}

/** The options of a chain. */
export interface ChainOptions extends PlaceOptions, RunnerOptions {
  /** Shown by `--list`. */
  readonly description?: string | undefined;
  /** Builds this chain when no target is named. */
  readonly default?: boolean | undefined;
  /** Runs the chain's steps in every build. */
  readonly always?: boolean | undefined;
  /** `false` keeps the chain out of the build cache. `true` lets in what is left out by default, such as a test. */
  readonly cache?: boolean | undefined;
}

/** The options of any step. */
export interface StepOptions extends PlaceOptions, RunnerOptions {
  /** The step's name, in messages and for `.step(label)`. */
  readonly label?: string | undefined;
  /** Files of its own, instead of the previous step's output. */
  readonly input?: Files | undefined;
  /** The file or directory that it writes. End a directory with `/` to have it created. */
  readonly output?: string | Temp | undefined;
  /** More tracked inputs, which stay off the command line. */
  readonly needs?: Files | undefined;
  /** More outputs, which stay off the command line. With `glob()`, the step owns just the files that match. */
  readonly makes?: string | Temp | Optional | Glob | readonly (string | Temp | Optional | Glob)[] | undefined;
  /**
   * Paths or patterns in which an incremental tool keeps what it has done. State and outputs both stay for a rerun
   * when inputs were only edited or added. Otherwise both are removed first.
   */
  readonly state?: string | Glob | readonly (string | Glob)[] | undefined;
  /** Never removes the last outputs before a rerun. For an incremental tool, prefer `state`. */
  readonly keepOutput?: boolean | undefined;
  /** Any JSON value. A change reruns the step. */
  readonly key?: unknown;
  /** `false` makes it as if the step were not written. */
  readonly active?: boolean | undefined;
  /** Milliseconds after which the step and all its processes are ended, and it fails. */
  readonly timeout?: number | undefined;
}

/** The options of a command step. */
export interface RunOptions extends StepOptions, CommandOptions {}

/** The options of a service. */
export interface ServeOptions
  extends Omit<RunOptions, 'output' | 'makes' | 'state' | 'keepOutput' | 'depfile' | 'pool' | 'terminal' | 'timeout'> {
  /**
   * When the service counts as ready: once a line of its output contains a text or matches a pattern,
   * or once a port accepts connections. Default: as soon as it is started.
   */
  readonly ready?: string | RegExp | number | { readonly port: number; readonly host?: string } | undefined;
  /** Milliseconds that it may take to get ready. Default: 30,000. */
  readonly timeout?: number | undefined;
}

/** What a command that a function step ran has printed, and how it ended. */
export interface ExecResult {
  /** All of stdout, as UTF-8 text. */
  readonly stdout: string;
  /** All of stderr, as UTF-8 text. */
  readonly stderr: string;
  /** The exit code of the last stage: 0, unless `okExitCodes` allows another. */
  readonly exitCode: number;
}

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
