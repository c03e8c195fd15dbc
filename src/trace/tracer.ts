import { setTimeout as sleep } from 'node:timers/promises';
import { removeFile, tryRead } from '../fs/operations.ts';
import type { Command, Machine } from '../machine/machine.ts';
import { findProgram, findStartError, headOf } from '../machines/local/program.ts';
import { SYSTEM_SHELL } from '../os/system-shell.ts';
import { STRACE_OPTIONS } from './strace.ts';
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
    const args = [...STRACE_OPTIONS, '-o', log, '--', ...wordsToStart(command)];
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
function wordsToStart(command: Command): string[] {
  const file = findProgram(command);
  const error = findStartError(file, command.cwd);
  if (error) throw error;
  const head = headOf(file);
  const isPlainText = head !== '' && !head.startsWith('#!') && !head.includes('\0');
  return [...(isPlainText ? [SYSTEM_SHELL] : []), file, ...command.args];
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
