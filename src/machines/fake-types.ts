import type { Machine } from '../machine/machine.ts';

/** Picks calls: by the program and all its arguments, by the first of them, or by a predicate. */
export type FakeMatcher =
  readonly string[] | { readonly startsWith: readonly string[] } | ((call: FakeCall) => boolean);

/** What a command on the fake machine does. The empty reply succeeds and prints nothing. */
export interface FakeReply {
  /** What it prints on stdout. */
  readonly stdout?: string | Uint8Array | undefined;
  /** What it prints on stderr. */
  readonly stderr?: string | Uint8Array | undefined;
  /** Default: 0. */
  readonly exitCode?: number | undefined;
  /** Makes it die of this signal, such as `'SIGSEGV'`, and not exit. */
  readonly signal?: string | undefined;
  /** What it writes to the step's output file, whatever that is called. */
  readonly output?: string | Uint8Array | undefined;
  /** Other files that it writes, by their paths from its working directory. */
  readonly files?: Readonly<Record<string, string | Uint8Array>> | undefined;
  /** Keeps it running, after it has printed and written, until it is released or the build kills it. */
  readonly hold?: boolean | undefined;
}

/** One command that the fake machine was asked to run. */
export interface FakeCall {
  /** The program and its arguments. */
  readonly args: readonly string[];
  /** The working directory, absolute. */
  readonly dir: string;
  /** The whole environment. */
  readonly env: Readonly<Record<string, string>>;
  /** All that it was fed, as UTF-8 text. */
  readonly stdin: string;
  /** The absolute paths of the files that it is known to read. */
  readonly inputs: readonly string[];
  /** The absolute paths that it is expected to write. */
  readonly outputs: readonly string[];
  /** Whether the build cancelled it before it ended. */
  readonly killed: boolean;
  /** Lets a held command end, after doing what `reply` adds. */
  release(reply?: Omit<FakeReply, 'hold'>): void;
}

/** A machine that starts nothing: it answers as a test tells it to, and remembers what it was asked. */
export interface FakeMachine extends Machine {
  /** Every call so far, in the order of starting. */
  readonly calls: readonly FakeCall[];
  /** Scripts the reply to matching calls. Where several match, the last one given wins. */
  on(matcher: FakeMatcher, reply?: FakeReply | ((call: FakeCall) => FakeReply | Promise<FakeReply>)): FakeMachine;
  /** The first matching call, as soon as there is one. */
  called(matcher: FakeMatcher): Promise<FakeCall>;
}
