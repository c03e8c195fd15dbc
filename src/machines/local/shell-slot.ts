import { existsSync } from 'node:fs';
import { quote, quoteAll } from '../../base/quote.ts';
import type { Command, Exit, OutputSink } from '../../machine/machine.ts';
import { redirectOf } from '../../machine/redirect.ts';
import { politeSignal } from '../../os/interrupt.ts';
import { Cancellation } from './cancellation.ts';
import { envCommands } from './environment.ts';
import type { FifoReader } from './output.ts';
import { SinkWriter } from './output.ts';
import type { ShellKind } from './shell-process.ts';
import { SHELL_NAME, type ShellProcess } from './shell-process.ts';

/** How long a command's output may sit in its pipes before Node starts to watch them. */
const FOLLOW_AFTER_MS = 10;

const SHELL_ERROR = Buffer.from(`${SHELL_NAME}:`);

/** A resident shell and its two output pipes, which run one command at a time. */
export class ShellSlot {
  private env: Command['env'] = {};
  private follow: (() => void) | undefined;
  private readonly timer = setTimeout(() => this.follow?.(), FOLLOW_AFTER_MS).unref();
  private readonly separate: string;
  private readonly merged: string;

  constructor(
    readonly kind: ShellKind,
    private readonly shell: ShellProcess,
    private readonly out: FifoReader,
    private readonly err: FifoReader,
    private readonly pinnedVariable: string | undefined,
  ) {
    this.separate = `</dev/null >${quote(out.path)} 2>${quote(err.path)}`;
    this.merged = `</dev/null >${quote(err.path)} 2>&1`;
  }

  /** Whether the slot can be reused: the shell is alive, and no earlier command still holds a pipe. */
  get clean(): boolean {
    return this.shell.alive && this.out.clean && this.err.clean;
  }

  /** Whether the pipes still exist. Without one, the shell would write to a new file of that name. */
  get intact(): boolean {
    return existsSync(this.out.path) && existsSync(this.err.path);
  }

  /** Resolves to undefined if the shell could not start the program. */
  async run(file: string, command: Command): Promise<Exit | undefined> {
    const { shell } = this;
    const oneSink = command.stdout === command.stderr;
    const cancellation = new Cancellation(command.signal, (reason) => shell.endCommand(reason));
    const running = shell.run(
      `${this.switchEnv(command.env)}${subshell(file, command)} ${oneSink ? this.merged : this.separate}`,
    );

    let started: boolean | undefined;
    const stderr: OutputSink = (chunk) => {
      started ??= !SHELL_ERROR.equals(chunk.subarray(0, SHELL_ERROR.length));
      return started ? command.stderr(chunk) : undefined;
    };
    const toStderr = new SinkWriter(stderr, cancellation.fail);
    const toStdout = oneSink ? undefined : new SinkWriter(command.stdout, cancellation.fail);
    this.follow = () => {
      try {
        if (toStdout) this.out.follow(toStdout);
        this.err.follow(toStderr);
      } catch (error) {
        cancellation.fail(error);
      }
    };
    this.timer.refresh();

    const ended = command.onProcess?.(shell.pid);
    const exit = await running;
    ended?.();
    const cancelled = cancellation.stopping !== undefined;
    // If the shell was killed, the command is ended too, since its status can no longer be reported.
    if (!shell.alive) cancellation.stop(undefined);
    cancellation.release();
    if (cancellation.stopping) await cancellation.stopping;
    this.follow = undefined;
    if (toStdout) this.out.finish(toStdout);
    this.err.finish(toStderr);
    if (toStdout?.pending || toStderr.pending) await Promise.all([toStdout?.pending, toStderr.pending]);
    if (cancelled) return cancellation.result({ signal: politeSignal(command.signal.reason) });
    return started === false ? undefined : cancellation.result(exit);
  }

  close(): Promise<void> {
    clearTimeout(this.timer);
    this.out.close();
    this.err.close();
    return this.shell.kill();
  }

  private switchEnv(env: Command['env']): string {
    if (env === this.env) return '';
    const text = envCommands(this.env, env, this.pinnedVariable);
    this.env = env;
    return text;
  }
}

/** Runs the program by `exec` with an absolute path, so that no builtin can replace it. */
function subshell(file: string, { cwd, args, stdin, stdout }: Command): string {
  const from = redirectOf(stdin);
  const to = redirectOf(stdout);
  const redirects = `${from === undefined ? '' : ` <${quote(from)}`}${to === undefined ? '' : ` >${quote(to)}`}`;
  return `(cd ${quote(cwd)} && unset OLDPWD && exec ${quote(file)} ${quoteAll(args)}${redirects})`;
}
