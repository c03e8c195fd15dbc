const TICK_MS = 250;
/** How long a server may take over an answer, beyond the time for its bytes. */
const TIMEOUT_MS = 5000;
/** The most time that a fast start can earn for a later pause. The system buffers an upload well ahead of the network. */
const MOST_SAVED_MS = 20_000;
const LEAST_BYTES_PER_MS = 32;
const SLOW_MS = 1000;

/**
 * Tells when a transfer is too slow, be it silent or a trickle. It counts ticks and not the clock,
 * so time in which this process was busy or asleep is not held against the server.
 */
export class StallTimer {
  private left = TIMEOUT_MS;
  private readonly timer: NodeJS.Timeout;

  constructor(onStall: () => void) {
    this.timer = setInterval(() => {
      this.left -= TICK_MS;
      if (this.left <= 0) onStall();
    }, TICK_MS);
  }

  /** Whether the transfer is within its limit, but too slow to put up with for a whole build. */
  get slow(): boolean {
    return this.left <= TIMEOUT_MS - SLOW_MS;
  }

  noteBytes(bytes: number): void {
    this.left = Math.min(MOST_SAVED_MS, this.left + bytes / LEAST_BYTES_PER_MS);
  }

  stop(): void {
    clearInterval(this.timer);
  }
}
