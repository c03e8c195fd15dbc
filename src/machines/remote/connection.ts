import { MachineError } from '../../base/errors.ts';
import { unlessAborted } from '../../base/waiting.ts';
import type { BuildContext, Command, Exit } from '../../machine/machine.ts';
import { politeSignal } from '../../os/interrupt.ts';
import type { ScriptResult } from './run-script.ts';
import { NO_FOLDER } from './scripts.ts';
import { Disconnection } from './shell.ts';

/** A failure to connect that comes sooner than this is tried again by the next command. */
const QUICK_FAILURE_MS = 2000;

/** An open ssh connection, running container or Slurm allocation. */
export interface Connection {
  /** True once the connection is broken. */
  readonly lost: boolean;
  run(command: Command): Promise<ScriptResult>;
  close(): Promise<void>;
}

/** What a kind of machine provides. */
export interface Backend {
  readonly name: string;
  /** The hint for when the machine cannot be reached. */
  readonly reachHint: string;
  /** The hint for when a command's working directory does not exist there. */
  readonly folderHint: string;
  /** The signal aborts when the build ends. `first` is the command that is waiting for the connection. */
  open(signal: AbortSignal, first: Command): Promise<Connection>;
}

/** Holds a build's connection to one machine. The first command opens it, and reopens it if it was lost. */
export class Connector {
  private current: Promise<Connection> | undefined;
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
      const connection = await unlessAborted(command.signal, this.connected(command));
      const { status, startError } = await connection.run(command);
      if (!startError) return { code: status };
      if (startError === NO_FOLDER)
        throw new MachineError(`${name} has no folder ${command.cwd}`, { hints: [folderHint] });
      const cause = startError === 'ENOENT' ? 'was not found' : 'is not executable';
      throw Object.assign(new Error(`it ${cause} on ${name}`), { code: startError });
    } catch (error) {
      if (command.signal.aborted && error === command.signal.reason)
        return { signal: politeSignal(command.signal.reason) };
      throw this.explain(error, 'lost');
    }
  }

  private async connected(command: Command): Promise<Connection> {
    this.current ??= this.open(command);
    const attempt = this.current;
    const connection = await attempt;
    if (!connection.lost) return connection;
    if (this.current === attempt) this.current = this.open(command, connection);
    return this.current ?? this.connected(command);
  }

  private async open(command: Command, previous?: Connection): Promise<Connection> {
    await previous?.close();
    const started = Date.now();
    try {
      this.ended.signal.throwIfAborted();
      return await this.backend.open(this.ended.signal, command);
    } catch (error) {
      // A slow failure is remembered for a while, so that under -k each step does not wait for the same timeout.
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
