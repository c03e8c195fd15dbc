import { closeSync, constants, openSync, readSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import type { Delivery } from './delivery.ts';
import type { Fifos } from './fifos.ts';

/** The most that a pipe can be made to hold. What comes after that was written after the command ended. */
const PIPE_LIMIT = 1 << 20;

/** Shared by every read: each chunk is copied out before anything else runs. */
const landing = Buffer.allocUnsafeSlow(1 << 16);

/** Reads what is waiting behind a non-blocking descriptor, and says whether every writer has gone. */
export function drain(fd: number, delivery: Delivery): boolean {
  try {
    for (let total = 0; total <= PIPE_LIMIT; ) {
      const size = readSync(fd, landing, 0, landing.length, null);
      if (size === 0) return true;
      delivery.push(Buffer.from(landing.subarray(0, size)));
      total += size;
    }
  } catch {
    // EAGAIN: it is empty, and somebody still holds the other end.
  }
  return false;
}

/** The reading end of a named pipe that commands write to, one after another. */
export class Outlet {
  private readonly fd: number;
  private follower: Socket | undefined;
  /** False if a background child of the last command still holds the pipe. */
  clean = true;

  static open(fifos: Fifos): Outlet | undefined {
    const path = fifos.take();
    return path === undefined ? undefined : new Outlet(path, fifos);
  }

  private constructor(
    readonly path: string,
    private readonly fifos: Fifos,
  ) {
    this.fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  }

  /** Delivers output as it comes. A command that is quick and says little needs only `finish`, which costs far less. */
  follow(delivery: Delivery): void {
    const callback = (size: number): boolean => {
      delivery.push(Buffer.from(landing.subarray(0, size)));
      delivery.pending?.then(() => follower.destroyed || follower.resume());
      return !delivery.pending;
    };
    // Open for writing too, so that it sees no end of file while the command has yet to open its end.
    const fd = openSync(this.path, constants.O_RDWR | constants.O_NONBLOCK);
    const options = { fd, readable: true, writable: false, onread: { buffer: landing, callback } };
    const follower: Socket = new Socket(options as SocketConstructorOpts).on('error', () => {});
    this.follower = follower;
  }

  /** Delivers the rest, once the command has ended. */
  finish(delivery: Delivery): void {
    this.follower?.destroy();
    this.follower = undefined;
    this.clean = drain(this.fd, delivery);
  }

  close(): void {
    this.follower?.destroy();
    this.fifos.give(this.path, this.clean);
    if (this.clean) closeSync(this.fd);
    // A background child must neither block on a full pipe nor die of a broken one.
    else
      new Socket({ fd: this.fd, readable: true, writable: false })
        .on('error', () => {})
        .unref()
        .resume();
  }
}
