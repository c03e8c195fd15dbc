import type { Socket } from 'node:net';
import { Shutdown } from '../cli/shutdown.ts';
import { replaceVariables } from '../cli/surroundings.ts';
import { type Call, send, type ToServer } from '../protocol/messages.ts';
import type { Outlet } from '../report/outlet.ts';

/** A client as the server sees it: its output, its signals and its end. */
export class Caller {
  readonly shutdown: Shutdown;
  private size = { columns: 0, rows: 0 };
  private drained: Promise<void> | undefined;
  private isHandedBack = false;

  constructor(
    private readonly socket: Socket,
    readonly call: Call,
  ) {
    // The screen takes its colours from the variables.
    replaceVariables(call.env);
    this.shutdown = new Shutdown(this.outlet());
    // The commands of a tsbuild that is killed are killed too.
    socket.on('close', () => this.shutdown.stop('SIGKILL'));
  }

  take(message: ToServer): void {
    if (message.type === 'size') this.size = message;
    else if (message.type === 'signal' && message.name === 'SIGINT') this.shutdown.interrupt(message.name);
    else if (message.type === 'signal') this.shutdown.stop(message.name);
  }

  /** From here on the client passes its signals on, and waits for the commands to end. */
  beginBuild(): void {
    send(this.socket, { type: 'building' });
  }

  /** Stops without a word, and leaves the rest of the build to the client. */
  handBack(): void {
    this.isHandedBack = true;
    this.shutdown.stop();
  }

  /** With no status, the client builds for itself. */
  end(status: number | undefined): void {
    this.shutdown.screen.flush();
    if (status !== undefined && !this.isHandedBack) send(this.socket, { type: 'exit', status });
    this.socket.end();
  }

  /** The client's own queue deals with slow and broken readers. */
  private outlet(): Outlet {
    const { socket, call } = this;
    const queue: Outlet['queue'] = {
      blocking: false,
      write: (type, bytes) => {
        if (!this.isHandedBack) send(socket, { type, bytes });
      },
      backlog: (limit) => (socket.writableNeedDrain && socket.writableLength > limit ? this.whenDrained() : undefined),
      hurry() {},
      close() {},
      finish() {},
    };
    return { terminal: call.terminal, shared: call.shared, queue, size: () => this.size };
  }

  private whenDrained(): Promise<void> {
    this.drained ??= new Promise((resolve) => {
      const done = (): void => {
        this.socket.off('drain', done).off('close', done);
        this.drained = undefined;
        resolve();
      };
      this.socket.on('drain', done).on('close', done);
    });
    return this.drained;
  }
}
