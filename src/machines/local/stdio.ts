import { closeSync, constants, openSync } from 'node:fs';
import type { Readable, Writable } from 'node:stream';
import type { Command, OutputSink } from '../../machine/machine.ts';
import { redirectOf } from '../../machine/redirect.ts';
import type { Fifos } from '../../os/fifos.ts';
import { IS_POSIX } from '../../os/platform.ts';
import { FifoWriter, feed } from './input.ts';
import { FifoReader, SinkWriter } from './output.ts';

/** How long to keep reading Node's own pipes after the command has ended, where there are no named pipes. */
const QUIET_MS = IS_POSIX ? 100 : 1000;

export type StdioOption = number | 'ignore' | 'inherit' | 'pipe';

/** The standard streams of one command that is started directly: real pipes where the system has them. */
export class Stdio {
  private readonly childFds: number[] = [];
  private readonly connections: ((streams: readonly unknown[]) => void)[] = [];
  private readonly finalizers: (() => void | Promise<void>)[] = [];

  constructor(
    private readonly fifos: Fifos,
    readonly onFailure: (error: unknown) => void,
  ) {}

  /** Returns the `stdio` option. `terminal` is used for each stream that leads to no file and no other command. */
  plan(
    { stdin, stdout, stderr, piped }: Command,
    terminal: StdioOption | undefined,
  ): [StdioOption, StdioOption, StdioOption] {
    const input = stdin ? this.input(stdin) : (terminal ?? 'ignore');
    const output = this.output(stdout, 1, piped?.stdout ? undefined : terminal);
    if (stderr === stdout && output !== 'pipe') return [input, output, output];
    return [input, output, this.output(stderr, 2, piped?.stderr ? undefined : terminal)];
  }

  /** Starts copying data, once the command has started. `streams` are Node's streams to it. */
  connect(streams: readonly unknown[]): void {
    this.closeChildEnds();
    for (const connection of this.connections) connection(streams);
  }

  onEnd(finalizer: () => void | Promise<void>): void {
    this.finalizers.push(finalizer);
  }

  /** Delivers the last output and closes everything, once the command has ended or failed to start. */
  async finish(): Promise<void> {
    this.closeChildEnds();
    await Promise.all(this.finalizers.map((finalizer) => finalizer()));
  }

  private closeChildEnds(): void {
    for (const fd of this.childFds.splice(0)) closeSync(fd);
  }

  private forChild(fd: number): number {
    this.childFds.push(fd);
    return fd;
  }

  private input(source: AsyncIterable<Uint8Array>): StdioOption {
    const file = redirectOf(source);
    if (file !== undefined) return this.forChild(openSync(file, 'r'));
    const path = this.fifos.takeForStdin();
    const fifo = path === undefined ? undefined : new FifoWriter(path, this.fifos);
    this.connections.push(([stream]) => this.onEnd(feed(source, fifo?.stream ?? (stream as Writable), this.onFailure)));
    if (!fifo) return 'pipe';
    this.onEnd(() => fifo.close());
    return this.forChild(fifo.childFd);
  }

  private output(sink: OutputSink, index: number, terminal: StdioOption | undefined): StdioOption {
    const file = redirectOf(sink);
    if (file !== undefined) return this.forChild(openSync(file, 'w'));
    if (terminal !== undefined) return terminal;
    const writer = new SinkWriter(sink, this.onFailure);
    const fifo = FifoReader.open(this.fifos);
    if (!fifo) {
      this.connections.push((streams) => this.onEnd(relay(streams[index] as Readable, writer)));
      return 'pipe';
    }
    this.onEnd(() => {
      fifo.finish(writer);
      fifo.close();
      return writer.pending;
    });
    fifo.follow(writer);
    return this.forChild(openSync(fifo.path, constants.O_WRONLY));
  }
}

/** Delivers one of Node's streams. The function that it returns waits for the end, but not for a background child. */
function relay(stream: Readable, writer: SinkWriter): () => Promise<void> {
  let ended = false;
  const closed = new Promise<void>((resolve) => stream.once('close', resolve));
  stream.on('data', (chunk: Buffer) => {
    writer.push(chunk);
    if (!writer.pending || ended) return;
    stream.pause();
    writer.pending.then(() => stream.resume());
  });
  return async () => {
    ended = true;
    stream.resume();
    // Timers run before reads, so `setImmediate` allows one more read after the event loop has stalled.
    const timer = setTimeout(() => setImmediate(() => stream.destroy()), QUIET_MS);
    await closed;
    clearTimeout(timer);
    await writer.pending;
  };
}
