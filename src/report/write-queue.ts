import { clock } from '../base/clock.ts';
import { errorCode } from '../base/system-errors.ts';
import { writeOutput } from '../os/terminal.ts';
import { DESCRIPTORS, nonBlocking, type Stream } from './descriptors.ts';

/** How long one try waits for a reader that takes nothing, and how long it may last in all. */
const [STALL_MS, TRY_MS] = [2, 20];
const RETRY_MS = 20;
/** After `hurry`, how long a reader may keep us waiting in all. */
const MAX_WAIT_MS = 2000;
/** A build with nothing to do writes no more than this, so these writes skip any slow set-up of the stream. */
const [FEW_WRITES, SHORT_BYTES] = [2, 1024];

/**
 * Writes to stdout and stderr in order. What a slow reader does not take waits here, since a write that blocked
 * would keep signal handlers and timers from running.
 */
export class WriteQueue {
  /** Whether a write waits for the reader. That is safe while no signal has a handler. */
  blocking = true;
  private readonly queue: { readonly stream: Stream; bytes: Uint8Array }[] = [];
  /** How many entries at the front of the queue are written. */
  private done = 0;
  private size = 0;
  private beforeWait: (() => void) | undefined;
  private readonly closed = new Set<Stream>();
  private readonly descriptors: Partial<Record<Stream, number | undefined>> = {};
  private writes = 0;
  private retrying: Promise<void> | undefined;
  private attemptedAt = 0;
  /** Since when the reader has taken nothing. */
  private blockedAt: number | undefined;
  private waitLeft: Record<Stream, number> | undefined;

  /** `onBroken` is told when a stream takes no more, after which what is written to it is dropped. */
  constructor(private readonly onBroken: (error: unknown, stream: Stream) => void) {}

  write(stream: Stream, bytes: Uint8Array): void {
    if (this.closed.has(stream)) return;
    if (!this.blocking || this.beforeWait)
      this.descriptors[stream] ??= nonBlocking(stream, ++this.writes <= FEW_WRITES && bytes.length <= SHORT_BYTES);
    const entry = { stream, bytes };
    this.size += bytes.length;
    this.queue.push(entry);
    this.send();
    if (this.queue.length === 0) return;
    // The caller may use its buffer again.
    entry.bytes = Buffer.from(entry.bytes);
    this.retrying ??= this.retry();
  }

  /** If more than `limit` bytes are queued, returns a promise that resolves when all are written. */
  backlog(limit: number): Promise<void> | undefined {
    return this.size > limit ? this.retrying : undefined;
  }

  /** Limits the wait for slow readers. Once a stream has used up MAX_WAIT_MS, its output is dropped. */
  hurry(): void {
    if (this.waitLeft) return;
    this.waitLeft = { stdout: MAX_WAIT_MS, stderr: MAX_WAIT_MS };
    this.blockedAt = undefined;
  }

  /** Drops all that waits for the stream, and all that is written to it from now on. */
  close(stream: Stream): void {
    this.closed.add(stream);
  }

  /** Writes all that waits, and blocks from now on. `beforeWait` is called if the reader holds that up. */
  finish(beforeWait: () => void): void {
    this.blocking = true;
    this.beforeWait = beforeWait;
    this.send();
  }

  /** Writes what waits: all of it if `blocking`, and otherwise what the reader takes within a moment. */
  private send(): void {
    const startedAt = clock();
    for (let entry = this.queue[this.done]; entry; entry = this.queue[this.done]) {
      const written = this.attempt(entry.stream, entry.bytes);
      this.size -= written;
      if (written === entry.bytes.length) this.dequeue();
      else entry.bytes = entry.bytes.subarray(written);
      if (this.queue.length === 0) return;
      const stalled = clock() - (this.blockedAt ?? Infinity) > STALL_MS;
      if (!this.blocking && (stalled || clock() - startedAt > TRY_MS)) return;
      if (stalled) this.beforeWait?.();
      if (written === 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, stalled ? 2 : 0.05);
    }
  }

  /** Entries are removed in bulk, since `shift` copies a long array each time. */
  private dequeue(): void {
    if (++this.done * 2 < this.queue.length) return;
    this.queue.splice(0, this.done);
    this.done = 0;
  }

  private async retry(): Promise<void> {
    for (let pause = 1; this.queue.length > 0; ) {
      await new Promise((resolve) => setTimeout(resolve, pause));
      const before = this.size;
      this.send();
      pause = this.size < before ? 1 : Math.min(pause * 2, RETRY_MS);
    }
    this.retrying = undefined;
  }

  /** Tries one write, and returns how many bytes were written or dropped. */
  private attempt(stream: Stream, bytes: Uint8Array): number {
    if (this.closed.has(stream)) return bytes.length;
    const { waitLeft, blockedAt } = this;
    if (waitLeft && blockedAt !== undefined) waitLeft[stream] -= clock() - this.attemptedAt;
    this.attemptedAt = clock();
    this.blockedAt = undefined;
    try {
      return writeOutput(this.descriptors[stream] ?? DESCRIPTORS[stream], bytes);
    } catch (error) {
      const full = errorCode(error) === 'EAGAIN';
      if (full && (!waitLeft || waitLeft[stream] > 0)) {
        this.blockedAt = blockedAt ?? this.attemptedAt;
        return 0;
      }
      this.close(stream);
      if (!full) this.onBroken(error, stream);
      return bytes.length;
    }
  }
}
