import { mkdirSync, writeFileSync } from 'node:fs';
import { MachineError, ScriptError } from '../base/errors.ts';
import { quoteAll } from '../base/quote.ts';
import type { Command, Exit, Machine } from '../machine/machine.ts';
import { politeSignal } from '../os/interrupt.ts';
import { dirname, resolve } from '../os/paths.ts';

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

type Responder = NonNullable<Parameters<FakeMachine['on']>[1]>;

/** A machine for tests of build scripts. A call that no reply is scripted for fails its step. */
export function fakeMachine(): FakeMachine {
  const calls: FakeCall[] = [];
  const rules: { matcher: FakeMatcher; responder: Responder }[] = [];
  /** The calls whose stdin is complete, so that a predicate can judge them. */
  const arrived: FakeCall[] = [];
  let watchers: { matcher: FakeMatcher; notify: (call: FakeCall) => void }[] = [];

  function announce(call: FakeCall): void {
    arrived.push(call);
    const due = watchers.filter(({ matcher }) => matches(matcher, call));
    watchers = watchers.filter((watcher) => !due.includes(watcher));
    for (const { notify } of due) notify(call);
  }

  async function respond(command: Command, call: FakeCall & { stdin: string }, released: Promise<FakeReply>) {
    const chunks: Uint8Array[] = [];
    for await (const chunk of command.stdin ?? []) {
      if (call.killed) break;
      chunks.push(Buffer.from(chunk));
    }
    call.stdin = Buffer.concat(chunks).toString();
    announce(call);
    const responder = rules.findLast(({ matcher }) => matches(matcher, call))?.responder;
    if (!responder) {
      const hints = rules.map(({ matcher }) => `it expects ${describe(matcher)}`);
      throw new MachineError(`the fake machine did not expect this call: ${quoteAll(call.args)}`, {
        hints: [...hints, `script a reply with .on(${JSON.stringify(call.args)})`],
      });
    }
    const first = (typeof responder === 'function' ? await responder(call) : responder) ?? {};
    if (!call.killed) await applyReply(first, command);
    const last = first.hold ? await released : {};
    if (!call.killed) await applyReply(last, command);
    return exitOf(last) ?? exitOf(first) ?? { code: 0 };
  }

  const machine: FakeMachine = {
    name: 'fake',
    remote: true,
    calls,
    on(matcher, responder = {}) {
      rules.push({ matcher: checked(matcher), responder });
      return machine;
    },
    called(matcher) {
      checked(matcher);
      const call = arrived.find((each) => matches(matcher, each));
      return call ? Promise.resolve(call) : new Promise((notify) => watchers.push({ matcher, notify }));
    },
    run(command) {
      const { program, args, cwd: dir, env, inputs, outputs, signal } = command;
      if (signal.aborted) return Promise.resolve({ signal: politeSignal(signal.reason) });
      let release: FakeCall['release'] = () => {};
      const released = new Promise<FakeReply>((settle) => {
        release = (reply = {}) => settle(reply);
      });
      const call = { args: [program, ...args], dir, env, stdin: '', inputs, outputs, killed: false, release };
      calls.push(call);
      return new Promise((settle, reject) => {
        const kill = (): void => {
          call.killed = true;
          settle({ signal: politeSignal(signal.reason) });
        };
        signal.addEventListener('abort', kill);
        respond(command, call, released)
          .finally(() => signal.removeEventListener('abort', kill))
          .then(settle, reject);
      });
    },
  };
  return machine;
}

async function applyReply({ stdout, stderr, output, files = {} }: FakeReply, command: Command): Promise<void> {
  const written = Object.entries(files);
  if (output !== undefined) {
    const [path] = command.outputs;
    if (path === undefined) throw new MachineError(`the reply to ${command.program} has an output; its step has none`);
    written.push([path, output]);
  }
  for (const [name, content] of written) {
    const path = resolve(command.cwd, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content);
  }
  if (stdout?.length) await command.stdout(Buffer.from(stdout));
  if (stderr?.length) await command.stderr(Buffer.from(stderr));
}

function exitOf({ signal, exitCode }: FakeReply): Exit | undefined {
  if (signal !== undefined) return { signal };
  return exitCode === undefined ? undefined : { code: exitCode };
}

function matches(matcher: FakeMatcher, call: FakeCall): boolean {
  if (typeof matcher === 'function') return matcher(call);
  const words = 'startsWith' in matcher ? matcher.startsWith : matcher;
  const lengthFits = 'startsWith' in matcher || words.length === call.args.length;
  return lengthFits && words.every((word, index) => word === call.args[index]);
}

function describe(matcher: FakeMatcher): string {
  if (typeof matcher === 'function') return `a call that passes ${String(matcher).replace(/\s+/g, ' ').slice(0, 80)}`;
  return 'startsWith' in matcher ? `${quoteAll(matcher.startsWith)} …` : quoteAll(matcher);
}

function checked(matcher: FakeMatcher): FakeMatcher {
  const words: unknown = Array.isArray(matcher) ? matcher : (matcher as { startsWith?: unknown } | null)?.startsWith;
  if (typeof matcher === 'function') return matcher;
  if (Array.isArray(words) && words.every((word) => typeof word === 'string')) return matcher;
  throw new ScriptError('the fake machine picks calls by an array of strings, { startsWith: […] } or a function');
}
