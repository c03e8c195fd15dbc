/** As much as a pipe of the system holds. */
const CAPACITY = 64 * 1024;

/** Joins one stage's stdout to the next one's stdin, on whatever machine, and holds the writer back when it is full. */
export class Channel implements AsyncIterable<Uint8Array> {
  private chunks: Uint8Array[] = [];
  private bytes = 0;
  private ended = false;
  private abandoned = false;
  private wakeReader: (() => void) | undefined;
  private writers: (() => void)[] = [];

  /** `onBroken` is called when the writer has more to say than the reader stayed for. */
  constructor(private readonly onBroken: () => void) {}

  readonly write = (chunk: Uint8Array): void | Promise<void> => {
    if (this.abandoned) return this.onBroken();
    this.chunks.push(Buffer.from(chunk));
    this.bytes += chunk.length;
    this.wakeReader?.();
    if (this.bytes > CAPACITY) return new Promise((resolve) => this.writers.push(resolve));
  };

  /** The writer is done. */
  end(): void {
    this.ended = true;
    this.wakeReader?.();
  }

  /** The reader is done. */
  abandon(): void {
    this.abandoned = true;
    if (this.writers.length > 0) this.onBroken();
    this.take();
    this.end();
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    while (this.chunks.length > 0 || !this.ended) {
      if (this.chunks.length > 0) yield* this.take();
      else {
        await new Promise<void>((resolve) => {
          this.wakeReader = resolve;
        });
      }
    }
  }

  private take(): Uint8Array[] {
    const { chunks } = this;
    this.chunks = [];
    this.bytes = 0;
    for (const wake of this.writers.splice(0)) wake();
    return chunks;
  }
}
