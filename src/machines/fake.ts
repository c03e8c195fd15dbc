import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { MachineError, ScriptError } from '../base/errors.ts';
import type { Command, Exit } from '../machine/machine.ts';
import { quoteAll } from '../machine/shell-words.ts';
import { politeSignal } from '../os/interrupt.ts';
import type { FakeCall, FakeMachine, FakeMatcher, FakeReply } from './fake-types.ts';

type Answer = NonNullable<Parameters<FakeMachine['on']>[1]>;

/** A machine for tests of build scripts. A call that no reply is scripted for fails its step. */
export function fakeMachine(): FakeMachine {
  const calls: FakeCall[] = [];
  const rules: { matcher: FakeMatcher; answer: Answer }[] = [];
  /** The calls whose stdin is complete, so that a predicate can judge them. */
  const arrived: FakeCall[] = [];
  let watchers: { matcher: FakeMatcher; notify: (call: FakeCall) => void }[] = [];

  function announce(call: FakeCall): void {
    arrived.push(call);
    const due = watchers.filter(({ matcher }) => matches(matcher, call));
    watchers = watchers.filter((watcher) => !due.includes(watcher));
    for (const { notify } of due) notify(call);
  }

  async function play(command: Command, call: FakeCall & { stdin: string }, released: Promise<FakeReply>) {
    const chunks: Uint8Array[] = [];
    for await (const chunk of command.stdin ?? []) {
      if (call.killed) break;
      chunks.push(Buffer.from(chunk));
    }
    call.stdin = Buffer.concat(chunks).toString();
    announce(call);
    const answer = rules.findLast(({ matcher }) => matches(matcher, call))?.answer;
    if (!answer) {
      const hints = rules.map(({ matcher }) => `it expects ${describe(matcher)}`);
      throw new MachineError(`the fake machine did not expect this call: ${quoteAll(call.args)}`, {
        hints: [...hints, `script a reply with .on(${JSON.stringify(call.args)})`],
      });
    }
    const first = (typeof answer === 'function' ? await answer(call) : answer) ?? {};
    if (!call.killed) await act(first, command);
    const last = first.hold ? await released : {};
    if (!call.killed) await act(last, command);
    return exitOf(last) ?? exitOf(first) ?? { code: 0 };
  }

  const machine: FakeMachine = {
    name: 'fake',
    remote: true,
    calls,
    on(matcher, answer = {}) {
      rules.push({ matcher: checked(matcher), answer });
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
        play(command, call, released)
          .finally(() => signal.removeEventListener('abort', kill))
          .then(settle, reject);
      });
    },
  };
  return machine;
}

async function act({ stdout, stderr, output, files = {} }: FakeReply, command: Command): Promise<void> {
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
