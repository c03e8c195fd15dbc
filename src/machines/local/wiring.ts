import { closeSync, constants, openSync } from 'node:fs';
import type { Readable, Writable } from 'node:stream';
import type { Command, OutputSink } from '../../machine/machine.ts';
import { redirectOf } from '../../machine/redirect.ts';
import { Delivery } from './delivery.ts';
import type { Fifos } from './fifos.ts';
import { feed, Inlet } from './inlet.ts';
import { Outlet } from './outlet.ts';

/** Where there are no named pipes: how long Node's own may stay silent after the command has ended. */
const QUIET_MS = 100;

export type Stdio = number | 'ignore' | 'inherit' | 'pipe';

/** The standard streams of one command that is started directly: real pipes where the system has them. */
export class Wiring {
  private readonly childFds: number[] = [];
  private readonly connections: ((streams: readonly unknown[]) => void)[] = [];
  private readonly endings: (() => void | Promise<void>)[] = [];

  constructor(
    private readonly fifos: Fifos,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  /** `terminal` stands in for each stream that leads to no file and no other command. */
  plan({ stdin, stdout, stderr, piped }: Command, terminal: Stdio | undefined): [Stdio, Stdio, Stdio] {
    const input = stdin ? this.input(stdin) : (terminal ?? 'ignore');
    const output = this.output(stdout, 1, piped?.stdout ? undefined : terminal);
    if (stderr === stdout && output !== 'pipe') return [input, output, output];
    return [input, output, this.output(stderr, 2, piped?.stderr ? undefined : terminal)];
  }

  /** For when the command has started, with Node's streams to it. */
  connect(streams: readonly unknown[]): void {
    this.closeChildEnds();
    for (const connection of this.connections) connection(streams);
  }

  onEnd(ending: () => void | Promise<void>): void {
    this.endings.push(ending);
  }

  /** Delivers the last output and closes everything, once the command has ended or failed to start. */
  async finish(): Promise<void> {
    this.closeChildEnds();
    await Promise.all(this.endings.map((ending) => ending()));
  }

  private closeChildEnds(): void {
    for (const fd of this.childFds.splice(0)) closeSync(fd);
  }

  private forChild(fd: number): number {
    this.childFds.push(fd);
    return fd;
  }

  private input(source: AsyncIterable<Uint8Array>): Stdio {
    const file = redirectOf(source);
    if (file !== undefined) return this.forChild(openSync(file, 'r'));
    const path = this.fifos.take();
    const inlet = path === undefined ? undefined : new Inlet(path, this.fifos);
    this.connections.push(([stream]) =>
      this.onEnd(feed(source, inlet?.stream ?? (stream as Writable), this.onFailure)),
    );
    if (!inlet) return 'pipe';
    this.onEnd(() => inlet.close());
    return this.forChild(inlet.childFd);
  }

  private output(sink: OutputSink, index: number, terminal: Stdio | undefined): Stdio {
    const file = redirectOf(sink);
    if (file !== undefined) return this.forChild(openSync(file, 'w'));
    if (terminal !== undefined) return terminal;
    const delivery = new Delivery(sink, this.onFailure);
    const outlet = Outlet.open(this.fifos);
    if (!outlet) {
      this.connections.push((streams) => this.onEnd(relay(streams[index] as Readable, delivery)));
      return 'pipe';
    }
    this.onEnd(() => {
      outlet.finish(delivery);
      outlet.close();
      return delivery.pending;
    });
    outlet.follow(delivery);
    return this.forChild(openSync(outlet.path, constants.O_WRONLY));
  }
}

/** Delivers one of Node's streams. The function that it returns waits for the end, but not for a background child. */
function relay(stream: Readable, delivery: Delivery): () => Promise<void> {
  let ended = false;
  const closed = new Promise<void>((resolve) => stream.once('close', resolve));
  stream.on('data', (chunk: Buffer) => {
    delivery.push(chunk);
    if (!delivery.pending || ended) return;
    stream.pause();
    delivery.pending.then(() => stream.resume());
  });
  return async () => {
    ended = true;
    stream.resume();
    // Timers run before reads, so after a stall there is one more turn for what is waiting.
    const timer = setTimeout(() => setImmediate(() => stream.destroy()), QUIET_MS);
    await closed;
    clearTimeout(timer);
    await delivery.pending;
  };
}
