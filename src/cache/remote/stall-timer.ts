const TICK_MS = 250;
/** How long a server may take over an answer, beyond the time for its bytes. */
const PATIENCE_MS = 5000;
/** What a fast start can save up for a later pause: the system buffers an upload well ahead of the network. */
const MOST_SAVED_MS = 20_000;
const LEAST_BYTES_PER_MS = 32;
const SLUGGISH_MS = 1000;

/**
 * Tells when a transfer is too slow, be it silent or a trickle. It counts ticks and not the clock,
 * so time in which this process was busy or asleep is not held against the server.
 */
export class StallTimer {
  private left = PATIENCE_MS;
  private readonly timer: NodeJS.Timeout;

  constructor(onLate: () => void) {
    this.timer = setInterval(() => {
      this.left -= TICK_MS;
      if (this.left <= 0) onLate();
    }, TICK_MS);
  }

  /** In time, but not at a pace to keep up for a whole build. */
  get sluggish(): boolean {
    return this.left <= PATIENCE_MS - SLUGGISH_MS;
  }

  moved(bytes: number): void {
    this.left = Math.min(MOST_SAVED_MS, this.left + bytes / LEAST_BYTES_PER_MS);
  }

  stop(): void {
    clearInterval(this.timer);
  }
}
