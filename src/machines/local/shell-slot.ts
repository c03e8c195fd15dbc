import { existsSync } from 'node:fs';
import type { Command, Exit, OutputSink } from '../../machine/machine.ts';
import { redirectOf } from '../../machine/redirect.ts';
import { quote, quoteAll } from '../../machine/shell-words.ts';
import { politeSignal } from '../../os/interrupt.ts';
import { Delivery } from './delivery.ts';
import { transition } from './environment.ts';
import type { Outlet } from './outlet.ts';
import type { ShellKind } from './shell-kind.ts';
import { SHELL_NAME, type ShellProcess } from './shell-process.ts';
import { Supervision } from './supervision.ts';

/** How long a command's output may sit in its pipes before Node starts to watch them. */
const FOLLOW_AFTER_MS = 10;

const COMPLAINT = Buffer.from(`${SHELL_NAME}:`);

/** A resident shell and its two pipes: room for one command at a time. */
export class ShellSlot {
  private env: Command['env'] = {};
  private follow: (() => void) | undefined;
  private readonly timer = setTimeout(() => this.follow?.(), FOLLOW_AFTER_MS).unref();
  private readonly apart: string;
  private readonly merged: string;

  constructor(
    readonly kind: ShellKind,
    private readonly shell: ShellProcess,
    private readonly out: Outlet,
    private readonly err: Outlet,
    private readonly pinnedVariable: string | undefined,
  ) {
    this.apart = `</dev/null >${quote(out.path)} 2>${quote(err.path)}`;
    this.merged = `</dev/null >${quote(err.path)} 2>&1`;
  }

  /** Whether nothing of the last command can reach the next. */
  get clean(): boolean {
    return this.shell.alive && this.out.clean && this.err.clean;
  }

  /** Whether the pipes are still there. Where one is not, the shell would write to a new file of that name. */
  get intact(): boolean {
    return existsSync(this.out.path) && existsSync(this.err.path);
  }

  /** Resolves to undefined if the shell could not start the program. */
  async run(file: string, command: Command): Promise<Exit | undefined> {
    const { shell } = this;
    const oneSink = command.stdout === command.stderr;
    const supervision = new Supervision(command.signal, (reason) => shell.endCommand(reason));
    const running = shell.run(
      `${this.enter(command.env)}${subshell(file, command)} ${oneSink ? this.merged : this.apart}`,
    );

    let started: boolean | undefined;
    const stderr: OutputSink = (chunk) => {
      started ??= !COMPLAINT.equals(chunk.subarray(0, COMPLAINT.length));
      return started ? command.stderr(chunk) : undefined;
    };
    const toStderr = new Delivery(stderr, supervision.fail);
    const toStdout = oneSink ? undefined : new Delivery(command.stdout, supervision.fail);
    this.follow = () => {
      try {
        if (toStdout) this.out.follow(toStdout);
        this.err.follow(toStderr);
      } catch (error) {
        supervision.fail(error);
      }
    };
    this.timer.refresh();

    const exit = await running;
    const cancelled = supervision.stopping !== undefined;
    // If somebody killed the shell, nobody is left to say how the command ends.
    if (!shell.alive) supervision.stop(undefined);
    supervision.release();
    if (supervision.stopping) await supervision.stopping;
    this.follow = undefined;
    if (toStdout) this.out.finish(toStdout);
    this.err.finish(toStderr);
    if (toStdout?.pending || toStderr.pending) await Promise.all([toStdout?.pending, toStderr.pending]);
    if (cancelled) return supervision.verdict({ signal: politeSignal(command.signal.reason) });
    return started === false ? undefined : supervision.verdict(exit);
  }

  close(): Promise<void> {
    clearTimeout(this.timer);
    this.out.close();
    this.err.close();
    return this.shell.kill();
  }

  private enter(env: Command['env']): string {
    if (env === this.env) return '';
    const text = transition(this.env, env, this.pinnedVariable);
    this.env = env;
    return text;
  }
}

/** `exec` with an absolute path, so that no builtin can stand in for the program. */
function subshell(file: string, { cwd, args, stdin, stdout }: Command): string {
  const from = redirectOf(stdin);
  const to = redirectOf(stdout);
  const redirects = `${from === undefined ? '' : ` <${quote(from)}`}${to === undefined ? '' : ` >${quote(to)}`}`;
  return `(cd ${quote(cwd)} && unset OLDPWD && exec ${quote(file)} ${quoteAll(args)}${redirects})`;
}
