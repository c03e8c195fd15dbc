import { closeSync, constants, openSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import type { Fifos } from '../../os/fifos.ts';

const WRITE = constants.O_WRONLY | constants.O_NONBLOCK;

/** Copies `source` to a command's stdin. The function that it returns stops that, without waiting for the source. */
export function feed(
  source: AsyncIterable<Uint8Array>,
  target: Writable,
  onFailure: (error: unknown) => void,
): () => void {
  const iterator = source[Symbol.asyncIterator]();
  let stopped = false;
  const pump = async (): Promise<void> => {
    for (let next = await iterator.next(); !next.done && !stopped; next = await iterator.next()) {
      const { value } = next;
      // A command is free to close its stdin early.
      if (await new Promise((resolve) => target.write(value, resolve))) return stop();
    }
    stop();
  };
  const stop = (): void => {
    if (stopped) return;
    stopped = true;
    target.destroy();
    (async () => iterator.return?.())().catch(() => {});
  };
  target.on('error', () => {});
  // Stdin stays open if the source fails, so that the command does not take partial input as complete.
  pump().catch((error) => stopped || onFailure(error));
  return stop;
}

/** The writing end of a named pipe that one command reads. */
export class FifoWriter {
  /** The reading end, for the command. Whoever starts the command closes it. */
  readonly childFd: number;
  readonly stream: Socket;
  private reopenTimer: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(
    private readonly path: string,
    private readonly fifos: Fifos,
  ) {
    this.childFd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    this.stream = new Socket({ fd: openSync(path, WRITE), readable: false, writable: true });
    this.stream.once('close', () => this.keepReopening(1));
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.reopenTimer);
    this.stream.destroy();
    this.fifos.give(this.path, !this.reopen());
  }

  /** Reopens the pipe at intervals, because a command that opens /dev/stdin blocks until there is a writer. */
  private keepReopening(pause: number): void {
    if (this.closed) return;
    this.reopenTimer = setTimeout(() => this.reopen() && this.keepReopening(Math.min(pause * 2, 100)), pause).unref();
  }

  /** Opens the pipe for writing and closes it again. Returns whether it still has a reader. */
  private reopen(): boolean {
    try {
      closeSync(openSync(this.path, WRITE));
      return true;
    } catch {
      return false;
    }
  }
}
