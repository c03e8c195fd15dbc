import { MachineError } from '../../base/errors.ts';
import { unlessAborted } from '../../base/waiting.ts';
import type { BuildContext, Command, Exit } from '../../machine/machine.ts';
import { politeSignal } from '../../os/interrupt.ts';
import type { Outcome } from './job.ts';
import { NO_FOLDER } from './scripts.ts';
import { Disconnection } from './shell.ts';

/** A failure to connect that comes sooner than this is tried again by the next command. */
const QUICK_FAILURE_MS = 2000;

/** A connection, a container or an allocation. */
export interface Session {
  /** True once it is of no more use. */
  readonly lost: boolean;
  run(command: Command): Promise<Outcome>;
  close(): Promise<void>;
}

/** What a kind of machine provides. */
export interface Backend {
  readonly name: string;
  /** What to try when it is out of reach. */
  readonly reachHint: string;
  /** What to try when a command's working directory is not there. */
  readonly folderHint: string;
  /** The signal aborts when the build ends. */
  open(signal: AbortSignal): Promise<Session>;
}

/** A build's session on one machine: opened by the first command, and again by the first one after it is lost. */
export class Sessions {
  private current: Promise<Session> | undefined;
  private readonly ended = new AbortController();

  constructor(
    build: BuildContext,
    private readonly backend: Backend,
  ) {
    build.defer(async () => {
      this.ended.abort();
      await (await this.current?.catch(() => undefined))?.close();
    });
  }

  async run(command: Command): Promise<Exit> {
    const { name, folderHint } = this.backend;
    if (command.tty) {
      throw new MachineError(`${name} cannot give a command a terminal`, {
        hints: [`take ${command.tty} off the step, or run it with machine: local`],
      });
    }
    try {
      const session = await unlessAborted(command.signal, this.connected());
      const { status, refusal } = await session.run(command);
      if (!refusal) return { code: status };
      if (refusal === NO_FOLDER)
        throw new MachineError(`${name} has no folder ${command.cwd}`, { hints: [folderHint] });
      const cause = refusal === 'ENOENT' ? 'was not found' : 'is not executable';
      throw Object.assign(new Error(`it ${cause} on ${name}`), { code: refusal });
    } catch (error) {
      if (command.signal.aborted && error === command.signal.reason)
        return { signal: politeSignal(command.signal.reason) };
      throw this.explain(error, 'lost');
    }
  }

  private async connected(): Promise<Session> {
    this.current ??= this.open();
    const attempt = this.current;
    const session = await attempt;
    if (!session.lost) return session;
    if (this.current === attempt) this.current = this.open(session);
    return this.current ?? this.connected();
  }

  private async open(previous?: Session): Promise<Session> {
    await previous?.close();
    const started = Date.now();
    try {
      this.ended.signal.throwIfAborted();
      return await this.backend.open(this.ended.signal);
    } catch (error) {
      // A slow failure stands for a while, so that under -k a thousand steps do not each wait out a timeout.
      const forget = (): void => {
        this.current = undefined;
      };
      setTimeout(forget, Math.max(0, Date.now() - started - QUICK_FAILURE_MS)).unref();
      throw this.explain(error, 'cannot reach');
    }
  }

  private explain(error: unknown, verb: string): unknown {
    if (!(error instanceof Disconnection)) return error;
    return new MachineError(`${verb} ${this.backend.name}: ${error.message}`, { hints: [this.backend.reachHint] });
  }
}
