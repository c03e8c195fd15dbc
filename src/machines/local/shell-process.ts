import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import type { Exit } from '../../machine/machine.ts';
import { endFamily, send } from '../../os/processes.ts';
import type { Groups } from './groups.ts';
import type { ShellKind } from './shell-kind.ts';

/** Starts every error message of a resident shell, since it is the shell's `$0`. busybox goes by the last part. */
export const SHELL_NAME = `tsbuild-${Math.random().toString(36).slice(2)}/sh`;

const STATUS = `${SHELL_NAME}=`;

/** A script that ends with `kill 0` must not take the shell along. Commands do not inherit a trap. */
const PROLOGUE = 'exec 2>&1; trap : HUP INT QUIT TERM USR1 USR2\n';

/** A resident `sh` that leads a process group, runs the lines that it is given and reports how each ended. */
export class ShellProcess {
  /** Settles when the shell itself is gone. */
  readonly ended: Promise<void>;
  alive = true;
  private heard = '';
  private report: ((exit: Exit) => void) | undefined;

  /** Not with execa: loading that takes longer than most small rebuilds, and a shell needs nothing of it. */
  static start(kind: ShellKind, env: Record<string, string>, groups: Groups): ShellProcess | undefined {
    const child = spawn(kind.program, kind.args, {
      argv0: SHELL_NAME,
      cwd: '/',
      env: { ...kind.env, ...env },
      detached: true,
      stdio: ['pipe', 'pipe', 'ignore'],
    });
    // One that cannot start leaves the command to the direct path, and one that dies says so by its exit.
    for (const each of [child, child.stdin, child.stdout]) each?.on('error', () => {});
    if (child.pid === undefined) return undefined;
    return new ShellProcess(child, child.pid, child.stdin as Socket, child.stdout as Socket, groups);
  }

  private constructor(
    private readonly child: ChildProcess,
    private readonly pid: number,
    private readonly input: Socket,
    output: Socket,
    groups: Groups,
  ) {
    groups.add(-pid);
    // The process handle alone decides whether this shell keeps Node running.
    child.unref();
    input.unref().write(PROLOGUE);
    output.unref().on('data', (chunk: Buffer) => this.hear(chunk.toString('latin1')));
    this.ended = new Promise((resolve) => {
      child.once('exit', (code, signal) => {
        this.alive = false;
        output.destroy();
        groups.release(-pid);
        this.answer(signal ? { signal } : { code: code ?? 1 });
        resolve();
      });
    });
  }

  run(line: string): Promise<Exit> {
    this.child.ref();
    this.input.write(`${line}; echo ${STATUS}$?\n`);
    return new Promise((resolve) => {
      this.report = resolve;
    });
  }

  /** Ends the command and its descendants, and then the shell. */
  async endCommand(reason: unknown): Promise<void> {
    const { pid } = this;
    // Stopped, it starts nothing more, and is still the parent of a command that has left the group.
    if (this.alive) send(pid, 'SIGSTOP');
    await endFamily((info) => info.pid !== pid && (info.group === pid || info.parent === pid), reason);
    await this.kill();
    // A fork that was under way at SIGSTOP is completed, and its child may have come too late for the first search.
    if (send(-pid, 0)) await endFamily((info) => info.group === pid, reason);
  }

  kill(): Promise<void> {
    this.child.ref();
    if (this.alive) send(this.pid, 'SIGKILL');
    return this.ended;
  }

  private hear(text: string): void {
    this.heard += text;
    const at = this.heard.indexOf(STATUS);
    if (at < 0 || !this.heard.endsWith('\n')) return;
    const code = Number(this.heard.slice(at + STATUS.length));
    this.heard = '';
    this.child.unref();
    // A shell remarks on a death by signal ("Killed") before the status, and says nothing of `exit 137`.
    this.answer(at > 0 && code > 128 ? { signal: signalName(code - 128) } : { code });
  }

  private answer(exit: Exit): void {
    this.report?.(exit);
    this.report = undefined;
  }
}

function signalName(number: number): string {
  return Object.entries(constants.signals).find(([, each]) => each === number)?.[0] ?? `signal ${number}`;
}
