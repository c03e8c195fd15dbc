import { constants } from 'node:os';
import type { Command, Exit } from '../../machine/machine.ts';
import { endFamily } from '../../os/processes.ts';
import { send } from '../../os/signals.ts';
import { takeShell } from '../../os/spare-shells.ts';
import type { BackgroundShell } from '../../os/spawn.ts';
import { envCommands } from './environment.ts';
import type { ProcessGroups } from './process-groups.ts';

/** The shell's `$0`, by which its own error messages are recognised. busybox needs it to end in `/sh`. */
export const SHELL_NAME = `tsbuild-${Math.random().toString(36).slice(2)}/sh`;

const STATUS = `${SHELL_NAME}=`;

/** The trap keeps the shell alive when a command runs `kill 0`. Commands do not inherit it. */
const PROLOGUE = 'exec 2>&1; trap : HUP INT QUIT TERM USR1 USR2\n';

/** How to start a resident shell. Shells of one kind can stand in for each other. */
export interface ShellKind {
  readonly program: string;
  readonly args: readonly string[];
  readonly env: Command['env'];
}

/** A resident `sh` that leads a process group, runs the lines that it is given and reports how each ended. */
export class ShellProcess {
  /** Settles when the shell itself is gone. */
  readonly ended: Promise<void>;
  alive = true;
  private output = '';
  private onExit: ((exit: Exit) => void) | undefined;

  static start(kind: ShellKind, env: Record<string, string>, groups: ProcessGroups): ShellProcess | undefined {
    const child = takeShell(kind.program, kind.args, {
      argv0: SHELL_NAME,
      env: kind.env,
      stdio: ['pipe', 'pipe', 'ignore'],
    });
    return child && new ShellProcess(child, env, groups);
  }

  private constructor(
    private readonly child: BackgroundShell,
    env: Record<string, string>,
    groups: ProcessGroups,
  ) {
    groups.add(-child.pid);
    child.stdin.write(PROLOGUE + envCommands({}, env, undefined));
    child.stdout?.on('data', (chunk: Buffer) => this.onOutput(chunk.toString('latin1')));
    this.ended = new Promise((resolve) => {
      child.once('exit', (code, signal) => {
        this.alive = false;
        child.stdout?.destroy();
        groups.release(-child.pid);
        this.finish(signal ? { signal } : { code: code ?? 1 });
        resolve();
      });
    });
  }

  get pid(): number {
    return this.child.pid;
  }

  run(line: string): Promise<Exit> {
    this.child.ref();
    this.child.stdin.write(`${line}; echo ${STATUS}$?\n`);
    return new Promise((resolve) => {
      this.onExit = resolve;
    });
  }

  /** Ends the command and its descendants, and then the shell. */
  async endCommand(reason: unknown): Promise<void> {
    const { pid } = this.child;
    // The shell is stopped, so that it starts nothing more but remains the parent of a command that left the group.
    if (this.alive) send(pid, 'SIGSTOP');
    await endFamily((info) => info.pid !== pid && (info.group === pid || info.parent === pid), reason);
    await this.kill();
    // A fork that was under way at SIGSTOP is completed, and its child may have come too late for the first search.
    if (send(-pid, 0)) await endFamily((info) => info.group === pid, reason);
  }

  kill(): Promise<void> {
    this.child.ref();
    if (this.alive) send(this.child.pid, 'SIGKILL');
    return this.ended;
  }

  private onOutput(text: string): void {
    this.output += text;
    const at = this.output.indexOf(STATUS);
    if (at < 0 || !this.output.endsWith('\n')) return;
    const code = Number(this.output.slice(at + STATUS.length));
    this.output = '';
    this.child.unref();
    // A shell prints a message such as "Killed" before the status after a signal, but not after `exit 137`.
    this.finish(at > 0 && code > 128 ? { signal: signalName(code - 128) } : { code });
  }

  private finish(exit: Exit): void {
    this.onExit?.(exit);
    this.onExit = undefined;
  }
}

function signalName(number: number): string {
  return Object.entries(constants.signals).find(([, each]) => each === number)?.[0] ?? `signal ${number}`;
}
