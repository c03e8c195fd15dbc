import { join } from 'node:path';
import { execaSync } from 'execa';
import { ScriptError } from '../base/errors.ts';
import { removeFile, tryRead } from '../fs/operations.ts';
import type { Machine } from '../machine/machine.ts';
import { findProgram } from '../machines/local/program.ts';
import { findOnPath } from '../os/path-search.ts';
import { IS_LINUX } from '../os/platform.ts';
import { SYSTEM_SHELL } from '../os/system-shell.ts';
import type { Footprint } from './footprint.ts';
import { readLog, SYSTEM_CALLS } from './strace-log.ts';

/**
 * `-D` keeps the command a direct child, so that exits and signals work as without strace, and a daemon that it leaves
 * does not delay the step. Any `status` option makes strace write whole lines.
 */
const OPTIONS = ['-D', '-f', '-qq', '-y', '--seccomp-bpf', '-e', 'signal=none', '-e', 'status=successful,failed'];

/** Runs commands under strace. */
export class Tracer {
  private readonly strace: string;
  private logs = 0;

  /** Throws unless strace works here. Its logs go in `folder`. */
  constructor(private readonly folder: string) {
    const strace = findOnPath('strace');
    if (!strace) {
      throw new ScriptError('--audit needs strace, which is not installed', {
        hints: [IS_LINUX ? 'install the package strace' : 'strace is for Linux only: audit there'],
      });
    }
    this.strace = strace;
    const log = this.newLog();
    const { stderr } = execaSync(strace, [...this.argumentsFor(log), SYSTEM_SHELL, '-c', ':'], { reject: false });
    if (!tryRead(log)?.includes('execve(')) {
      throw new ScriptError('--audit needs strace, which does not work here', {
        hints: [stderr?.trim().split('\n')[0] || undefined, 'it takes strace 5.3 or later, and leave to use ptrace'],
      });
    }
  }

  /** Wraps `machine`, so that the file accesses of its commands are added to `footprint`. */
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
