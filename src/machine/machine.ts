import type { AbortSignal } from '../base/abort-signal.ts';

/** Receives a command's output. While a promise that it returns is pending, the machine should hold back. */
export type OutputSink = (chunk: Uint8Array) => void | Promise<void>;

/** One change that the script makes to the environment. */
export interface EnvChange {
  /** The variable. */
  readonly name: string;
  /** What happens to it. */
  readonly action: 'set' | 'unset' | 'prepend' | 'append';
  /** The new value, or the part to add. */
  readonly value: string;
  /** What stands between an added part and a value that is not empty. */
  readonly separator: string;
}

/** The script's environment settings, for machines that start from a different environment. */
export interface EnvRecipe {
  /** Which of the machine's variables the command sees: all, none, or those named. */
  readonly inherit: boolean | readonly string[];
  /** Applied in order on top of those. */
  readonly changes: readonly EnvChange[];
}

/** The build that a command belongs to: one object for the whole build, so it can key a machine's connections. */
export interface BuildContext {
  /** The root folder, absolute. */
  readonly root: string;
  /** Runs `cleanup` when the build ends, however it ends. The last one given runs first. */
  defer(cleanup: () => void | Promise<void>): void;
  /** Has the next build run this program and arguments, if this build is killed without warning. */
  onCrash(argv: readonly string[]): void;
  /** @internal Absent in a build without records, which no later build cleans up after. */
  readonly crashLog?: CrashLog | undefined;
}

/** @internal The variable that marks every local command with its build, so that its orphans can be identified. */
export const RUN_MARKER = 'TSBUILD_RUN';

/** @internal Records what the next build must clean up if this one is killed. */
export interface CrashLog {
  /** The value of `RUN_MARKER`. */
  readonly marker: string;
  /** The file that the watchdog creates after killing the commands. Files changed later were not changed by them. */
  readonly crashTimeFile: string;
  /** Notes a process that leads a group, before it is given any work. */
  noteGroup(pid: number): void;
  /** Notes the process that will create `crashTimeFile`. */
  noteWatchdog(pid: number): void;
  /** Notes a temporary folder outside the root. */
  noteScratch(folder: string): void;
}

/** One program to run. */
export interface Command {
  /** The program as the script names it. */
  readonly program: string;
  /** Its arguments. Files among them are relative to `cwd`, unless the script spells them absolute. */
  readonly args: readonly string[];
  /** The working directory, absolute. */
  readonly cwd: string;
  /** The whole environment, as it would be on this computer. */
  readonly env: Readonly<Record<string, string>>;
  /** How the script arrived at `env`. */
  readonly envRecipe: EnvRecipe;
  /** What to feed to stdin. Without it, stdin is at end of file. */
  readonly stdin?: AsyncIterable<Uint8Array> | undefined;
  /** Receives stdout. */
  readonly stdout: OutputSink;
  /** Receives stderr. It is the same function as `stdout` when the two must stay in order. */
  readonly stderr: OutputSink;
  /** The absolute paths of the files that the command is known to read. */
  readonly inputs: readonly string[];
  /** The absolute paths of the files and folders that it is expected to write. */
  readonly outputs: readonly string[];
  /** @internal Those among `outputs` in which the step lists what else it read. */
  readonly depfiles?: readonly string[] | undefined;
  /** @internal With `depfiles`: the absolute paths of all the files that the script's chains have made. */
  readonly madeFiles?: (() => Iterable<string>) | undefined;
  /** Whether the step asks for the real terminal or a pseudo-terminal. */
  readonly tty?: 'terminal' | 'pty' | undefined;
  /** Aborts when the command and all its descendants must end. */
  readonly signal: AbortSignal;
  /** The build that it belongs to. */
  readonly build: BuildContext;
  /** @internal The command's output is needed while it runs, as in a pipeline or a service. */
  readonly live?: boolean | undefined;
  /** @internal For a command on the real terminal: which streams still go to their sinks, for a pipe or a redirect. */
  readonly piped?: { readonly stdout: boolean; readonly stderr: boolean } | undefined;
  /** @internal Gets the local process that the command runs in or under. What it returns is called at the command's end. */
  readonly onProcess?: ((pid: number) => () => void) | undefined;
  /** @internal The absolute path of the program, where the graph has found it. */
  readonly resolved?: string | undefined;
}

/** How a command ended: with a code, or by a signal. */
export interface Exit {
  /** The exit code, if it exited. */
  readonly code?: number | undefined;
  /** The signal's name, if one ended it. */
  readonly signal?: string | undefined;
}

/** Where commands run. Only `name` and `run` are required. */
export interface Machine {
  /** Shown in messages, and part of each step's record: another name reruns the step. */
  readonly name: string;
  /**
   * Runs the command and settles once it has ended and its output is delivered, also after an abort.
   * Rejects if the program cannot be started, or with a `MachineError` if the machine is out of reach.
   */
  run(command: Command): Promise<Exit>;
  /** How many steps it takes at once. Without it, its steps count against `-j`. */
  readonly slots?: number | undefined;
  /** True if its programs are not this computer's, so that they are not looked for on the local `PATH`. */
  readonly remote?: boolean | undefined;
  /** More text for each step's record, asked for once in a build: an image's id, say. */
  identify?(build: BuildContext): Promise<string>;
  /** @internal True if the text from `identify` changes whenever a program does, so that a cache key can rely on it. */
  readonly identifiesPrograms?: boolean | undefined;
  /** Given a command's words, returns those that would run it on this machine from a local shell. For `--dry-run`. */
  describe?(argv: readonly string[], cwd: string): string[];
  /** @internal Replaces `describe` for a machine on which the environment must be set remotely. */
  describeWhole?(command: Pick<Command, 'program' | 'args' | 'cwd' | 'envRecipe'>, root: string): string[];
}

/** @internal Marks `local`. The property is not enumerable, so a copy with another `run` is a machine of its own. */
export const LOCAL = Symbol('local');

/** @internal Whether this is `local`, which is the same as naming no machine. */
export const isLocal = (machine: Machine): boolean => Object.hasOwn(machine, LOCAL);
