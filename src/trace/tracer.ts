import { setTimeout as sleep } from 'node:timers/promises';
import { removeFile, tryRead } from '../fs/operations.ts';
import type { Command, Machine } from '../machine/machine.ts';
import { findProgram, findStartError, headOf } from '../machines/local/program.ts';
import { SYSTEM_SHELL } from '../os/system-shell.ts';
import { straceOptions } from './strace.ts';
import { type Access, isWhole, readLog } from './strace-log.ts';

/** strace writes a command's last line a moment after the command has ended. These are the waits for it, in milliseconds. */
const WAITS = [1, 2, 5, 10, 20, 50, 100, 200, 400, 800];

/** Takes in what commands did to files. */
export interface AccessSink {
  /** Is called as soon as a command has ended. If the log is not `whole`, the command may have done more. */
  add(accesses: Iterable<Access>, whole: boolean): void;
}

/** Runs the commands of another machine under strace. */
class TracedMachine implements Machine {
  readonly name: string;

  constructor(
    readonly inner: Machine,
    readonly sinks: readonly AccessSink[],
    private readonly strace: string,
    private readonly newLog: () => string,
  ) {
    this.name = inner.name;
  }

  readonly run: Machine['run'] = async (command) => {
    const { strace } = this;
    const log = this.newLog();
    const file = findProgram(command);
    const options = straceOptions(!resolvesOnlySystemHeaders(file, command));
    const args = [...options, '-o', log, '--', ...wordsToStart(file, command)];
    try {
      return await this.inner.run({ ...command, program: strace, resolved: strace, args });
    } finally {
      const text = await finishedLog(log);
      removeFile(log);
      for (const sink of this.sinks) sink.add(readLog(text, command.cwd), isWhole(text));
    }
  };
}

/** Wraps a local machine, so that `sink` gets the file accesses of its commands. `newLog` gives unused paths. */
export function traced(machine: Machine, sink: AccessSink, strace: string, newLog: () => string): Machine {
  // A process can have only one tracer.
  return machine instanceof TracedMachine
    ? new TracedMachine(machine.inner, [...machine.sinks, sink], strace, newLog)
    : new TracedMachine(machine, [sink], strace, newLog);
}

/** Starts the program as it would be without strace: with the same errors, and in a shell if it is text with no `#!`. */
function wordsToStart(file: string, command: Command): string[] {
  const error = findStartError(file, command.cwd);
  if (error) throw error;
  const head = headOf(file);
  const isPlainText = head !== '' && !head.startsWith('#!') && !head.includes('\0');
  return [...(isPlainText ? [SYSTEM_SHELL] : []), file, ...command.args];
}

const SYSTEM_GCC = /^\/usr\/bin\/(?:[\w-]+-)?(?:g?cc|[cg]\+\+)(?:-[\d.]+)?$/;
const ADDS_SYSTEM_FOLDER = /^(?:-i(?!nclude|quote)|-B|-W[pl],|-X|--sysroot|--include|-?-specs|-wrapper|@)/;

/**
 * Whether the command is the system's gcc with its own system headers. It calls `readlink` on each part of the path of
 * each of those, which is two thirds of the cost of tracing it, and opens all other files by the paths that it was given.
 */
function resolvesOnlySystemHeaders(file: string, { args, env }: Command): boolean {
  if (!SYSTEM_GCC.test(file) || args.some((arg) => ADDS_SYSTEM_FOLDER.test(arg))) return false;
  return !Object.keys(env).some((name) => name.endsWith('_INCLUDE_PATH'));
}

async function finishedLog(path: string): Promise<Buffer> {
  let text = tryRead(path);
  for (const wait of WAITS) {
    if (!text?.length || isWhole(text)) break;
    await sleep(wait);
    text = tryRead(path);
  }
  return text ?? Buffer.alloc(0);
}
