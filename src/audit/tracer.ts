import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { ScriptError } from '../base/errors.ts';
import { removeFile, tryRead, tryStat } from '../fs/operations.ts';
import type { Machine } from '../machine/machine.ts';
import { findProgram } from '../machines/local/find-program.ts';
import type { Footprint } from './footprint.ts';
import { readLog, SYSTEM_CALLS } from './strace-log.ts';

/**
 * `-D` keeps the command our own child, so that its exit and our signals are as without strace, and a daemon that
 * it leaves does not hold the step up. Any `status` makes strace write whole lines.
 */
const OPTIONS = ['-D', '-f', '-qq', '-y', '--seccomp-bpf', '-e', 'signal=none', '-e', 'status=successful,failed'];

/** Runs commands under strace. */
export class Tracer {
  private readonly strace: string;
  private logs = 0;

  /** Throws unless strace works here. Its logs go in `folder`. */
  constructor(private readonly folder: string) {
    const places = (process.env.PATH ?? '').split(delimiter).filter((place) => place.startsWith('/'));
    const strace = places
      .map((place) => join(place, 'strace'))
      .find((path) => existsSync(path) && tryStat(path)?.isFile());
    if (!strace) {
      throw new ScriptError('--audit needs strace, which is not installed', {
        hints: [process.platform === 'linux' ? 'install the package strace' : 'strace is for Linux only: audit there'],
      });
    }
    this.strace = strace;
    const log = this.newLog();
    const { stderr } = spawnSync(strace, [...this.argumentsFor(log), '/bin/sh', '-c', ':'], { encoding: 'utf8' });
    if (!tryRead(log)?.includes('execve(')) {
      throw new ScriptError('--audit needs strace, which does not work here', {
        hints: [stderr?.trim().split('\n')[0] || undefined, 'it takes strace 5.3 or later, and leave to use ptrace'],
      });
    }
  }

  /** `machine`, noting in `footprint` what its commands do. */
  around(machine: Machine, footprint: Footprint): Machine {
    const run: Machine['run'] = async (command) => {
      const log = this.newLog();
      const args = [...this.argumentsFor(log), command.resolved ?? findProgram(command), ...command.args];
      try {
        return await machine.run({ ...command, program: this.strace, resolved: this.strace, args });
      } finally {
        footprint.add(readLog(tryRead(log) ?? Buffer.alloc(0), command.cwd));
        removeFile(log);
      }
    };
    return { name: machine.name, run };
  }

  private newLog(): string {
    return join(this.folder, String(this.logs++));
  }

  private argumentsFor(log: string): string[] {
    return [...OPTIONS, '-e', `trace=${SYSTEM_CALLS}`, '-o', log, '--'];
  }
}
