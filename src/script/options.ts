import type { Machine } from '../machine/machine.ts';
import type { Env } from './env.ts';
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
 * Where a program lists the files that it read, in make's syntax: `'gcc'` asks a compiler for its headers, and `'ld'`
 * asks a linker for its libraries. `{ option }` passes a temporary file by that option; a path, or a function of the
 * output's path, names the file.
 */
export type Depfile = 'gcc' | 'ld' | (string & {}) | { readonly option: string } | ((output: string) => string);

/** A command's working directory and environment. */
export interface PlaceOptions {
  /** The working directory. It composes as root, chain, step, executable; an absolute one starts afresh. */
  readonly dir?: string | undefined;
  /** Changes to the environment, applied as chain, executable, step. A change here reruns the step. */
  readonly env?: Env | undefined;
  /** Which of tsbuild's own variables commands see: all (the default), none, or those named. `*` is a wildcard. */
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

/** Where steps run, and how many at once. A step's options override its chain's. */
export interface RunnerOptions {
  /** Limits how many steps of this pool run at once. */
  readonly pool?: Pool | undefined;
  /** Where commands run. */
  readonly machine?: Machine | undefined;
  /** How many more times to try a step that fails. Each try starts from clean outputs. */
  readonly retries?: number | undefined;
  /** What a step needs at its peak, such as `'2G'`, or in bytes. Default: the peak of its last run. */
  readonly memory?: string | number | undefined;
  /** Lets a command such as make or cargo share `-j`, through make's jobserver protocol. */
  readonly jobserver?: boolean | undefined;
}

/** Whether a source counts as changed when its time changes, or only when its bytes do. */
export type Freshness = 'mtime' | 'content';

/** Whether a command is traced to find its inputs. `'auto'` traces it only where that is possible. */
export type Discover = boolean | 'auto';

/** What makes a step stale, beyond its declared files and its command. */
export interface TrackingOptions {
  /** With `'content'`, a source with a new time and the same bytes reruns nothing. Default: `'mtime'`. */
  readonly freshness?: Freshness | undefined;
  /** Inherited variables whose change reruns the step. `*` is a wildcard. A step's names add to its chain's. */
  readonly trackEnv?: readonly string[] | undefined;
  /**
   * With `true`, every file under the root that the command reads, looks for or lists is an input. Where commands
   * cannot be traced, the step then always runs, while `'auto'` falls back to the declared inputs.
   */
  readonly discover?: Discover | undefined;
}

/** The options of a chain. */
export interface ChainOptions extends PlaceOptions, RunnerOptions, TrackingOptions {
  /** Shown by `--list`. */
  readonly description?: string | undefined;
  /** Builds this chain when no target is named. */
  readonly default?: boolean | undefined;
  /** Runs the chain's steps in every build. */
  readonly always?: boolean | undefined;
  /** Its outputs are never taken away unasked, not even by a plain `--clean`. A successful run still replaces them. */
  readonly precious?: boolean | undefined;
  /** `false` keeps the chain out of the build cache. `true` lets in what is left out by default, such as a test. */
  readonly cache?: boolean | undefined;
  /** The package that the chain belongs to, for `--filter`. A chain with no name and no steps can declare one. */
  readonly package?: Package | undefined;
}

/** A package of a workspace. */
export interface Package {
  /** Its name, such as `@acme/ui`. */
  readonly name: string;
  /** Its folder, from the root. It does not set the chain's `dir`. */
  readonly dir: string;
  /** The names of the workspace's packages that it depends on directly. They order nothing, and rerun nothing. */
  readonly dependencies?: readonly string[] | undefined;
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
