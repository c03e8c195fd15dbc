import type { OutputSink } from '../../machine/machine.ts';

/** The first byte of every mark. UTF-8 never contains it, so text is never held back as a possible mark. */
const LEAD = 0xff;
const NEWLINE = 0x0a;

/** Splits a shell's output into its commands' bytes and marks. A mark is the byte 255, a secret and a line of text. */
export class MarkedStream {
  private readonly chunks: AsyncIterator<Buffer>;
  private readonly mark: Buffer;
  private pending: Buffer = Buffer.alloc(0);

  constructor(stream: AsyncIterable<Buffer>, secret: string) {
    this.chunks = stream[Symbol.asyncIterator]();
    this.mark = Buffer.concat([Buffer.of(LEAD), Buffer.from(secret)]);
  }

  /** Hands `sink` all that comes before the next mark and returns the mark's text, or undefined if the stream ends. */
  async next(sink?: OutputSink): Promise<string | undefined> {
    for (;;) {
      const data = this.take(this.safeLength());
      if (data.length > 0) await sink?.(data);
      const end = this.pending.indexOf(NEWLINE);
      if (end !== -1) return this.take(end + 1).toString('utf8', this.mark.length, end);
      const chunk = await this.chunks.next().catch(() => undefined);
      if (!chunk || chunk.done) return undefined;
      this.pending = this.pending.length === 0 ? chunk.value : Buffer.concat([this.pending, chunk.value]);
    }
  }

  /** The number of pending bytes that cannot be part of a mark. */
  private safeLength(): number {
    const whole = this.pending.indexOf(this.mark);
    if (whole !== -1) return whole;
    const lead = this.pending.lastIndexOf(LEAD);
    const begun = lead !== -1 && this.pending.subarray(lead).equals(this.mark.subarray(0, this.pending.length - lead));
    return begun ? lead : this.pending.length;
  }

  private take(length: number): Buffer {
    const taken = this.pending.subarray(0, length);
    this.pending = this.pending.subarray(length);
    return taken;
  }
}
