import { closeSync, constants, openSync, readSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import type { OutputSink } from '../../machine/machine.ts';
import type { Fifos } from '../../os/fifos.ts';

/** Hands chunks to a sink one at a time. Once the sink has failed, the rest is dropped. */
export class SinkWriter {
  /** Set while the sink is busy. It never rejects. */
  pending: Promise<void> | undefined;
  private broken = false;

  constructor(
    private readonly sink: OutputSink,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  push(chunk: Uint8Array): void {
    const work = this.pending ? this.pending.then(() => this.write(chunk)) : this.write(chunk);
    if (!work) return;
    const pending: Promise<void> = work.then(() => {
      if (this.pending === pending) this.pending = undefined;
    });
    this.pending = pending;
  }

  private write(chunk: Uint8Array): Promise<void> | undefined {
    if (this.broken) return undefined;
    try {
      const result = this.sink(chunk);
      return typeof result?.then === 'function'
        ? Promise.resolve(result).catch((error) => this.fail(error))
        : undefined;
    } catch (error) {
      this.fail(error);
      return undefined;
    }
  }

  private fail(error: unknown): void {
    this.broken = true;
    this.onFailure(error);
  }
}

/** The largest capacity of a pipe. Anything beyond it was written after the command ended. */
const PIPE_LIMIT = 1 << 20;

/** Shared by every read: each chunk is copied out before anything else runs. */
const readBuffer = Buffer.allocUnsafeSlow(1 << 16);

/** Reads what is available on a non-blocking descriptor, and returns whether all writers have closed it. */
export function drain(fd: number, writer: SinkWriter): boolean {
  try {
    for (let total = 0; total <= PIPE_LIMIT; ) {
      const size = readSync(fd, readBuffer, 0, readBuffer.length, null);
      if (size === 0) return true;
      writer.push(Buffer.from(readBuffer.subarray(0, size)));
      total += size;
    }
  } catch {
    // EAGAIN means that the pipe is empty and still has a writer.
  }
  return false;
}

/** The reading end of a named pipe that commands write to, one after another. */
export class FifoReader {
  private readonly fd: number;
  private socket: Socket | undefined;
  /** False if a background child of the last command still holds the pipe. */
  clean = true;

  static open(fifos: Fifos): FifoReader | undefined {
    const path = fifos.take();
    return path === undefined ? undefined : new FifoReader(path, fifos);
  }

  private constructor(
    readonly path: string,
    private readonly fifos: Fifos,
  ) {
    this.fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  }

  /** Forwards output as it arrives. A quick command with little output needs only `finish`, which is cheaper. */
  follow(writer: SinkWriter): void {
    const callback = (size: number): boolean => {
      writer.push(Buffer.from(readBuffer.subarray(0, size)));
      writer.pending?.then(() => socket.destroyed || socket.resume());
      return !writer.pending;
    };
    // The pipe is opened for writing too, so that there is no end of file before the command opens its end.
    const fd = openSync(this.path, constants.O_RDWR | constants.O_NONBLOCK);
    const options = { fd, readable: true, writable: false, onread: { buffer: readBuffer, callback } };
    const socket: Socket = new Socket(options as SocketConstructorOpts).on('error', () => {});
    this.socket = socket;
  }

  /** Delivers the rest, once the command has ended. */
  finish(writer: SinkWriter): void {
    this.socket?.destroy();
    this.socket = undefined;
    this.clean = drain(this.fd, writer);
  }

  close(): void {
    this.socket?.destroy();
    this.fifos.give(this.path, this.clean);
    if (this.clean) closeSync(this.fd);
    // The pipe is read and discarded, so that a background child neither blocks nor gets SIGPIPE.
    else
      new Socket({ fd: this.fd, readable: true, writable: false })
        .on('error', () => {})
        .unref()
        .resume();
  }
}
