import type { Reporter } from '../events/events.ts';
import type { Shutdown } from './shutdown.ts';

/** Ties the flow of events to the reader of our output. It must be closed ahead of the reporters that print. */
export class Pacing implements Reporter {
  private flush: (() => void) | undefined;

  constructor(private readonly shutdown: Shutdown) {}

  onEvent(): void {}

  attach(flush: () => void): void {
    this.flush = flush;
  }

  backlog(most: number): Promise<void> | undefined {
    return this.shutdown.screen.queue.backlog(most);
  }

  close(): void {
    this.shutdown.finishWriting();
    this.flush?.();
  }
}
