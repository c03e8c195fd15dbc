import type { OutputSink } from '../../machine/machine.ts';

/** Hands chunks to a sink one at a time. Once the sink has failed, the rest is dropped. */
export class Delivery {
  /** Set while the sink is busy. It never rejects. */
  pending: Promise<void> | undefined;
  private broken = false;

  constructor(
    private readonly sink: OutputSink,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  push(chunk: Uint8Array): void {
    const work = this.pending ? this.pending.then(() => this.hand(chunk)) : this.hand(chunk);
    if (!work) return;
    const pending: Promise<void> = work.then(() => {
      if (this.pending === pending) this.pending = undefined;
    });
    this.pending = pending;
  }

  private hand(chunk: Uint8Array): Promise<void> | undefined {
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
