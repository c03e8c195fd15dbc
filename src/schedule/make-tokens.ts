import type { TokenPipe } from '../os/token-pipe.ts';

const POLL_MS = 10;

/** The tokens that this process holds of the make that started it. Its first job needs none. */
export class MakeTokens {
  private readonly held: number[] = [];
  private timer: NodeJS.Timeout | undefined;

  /** `retry` is called a moment after a token was not to be had. */
  constructor(
    private readonly pipe: TokenPipe,
    private readonly retry: () => void,
  ) {
    process.on('exit', this.close);
  }

  /** Whether one more job may start beside those that are `running`. */
  allowsOneMore(running: number): boolean {
    if (running <= this.held.length) return true;
    const token = this.pipe.take();
    if (token !== undefined) this.held.push(token);
    else
      this.timer ??= setTimeout(() => {
        this.timer = undefined;
        this.retry();
      }, POLL_MS);
    return token !== undefined;
  }

  /** Gives back the tokens that the running jobs do not need. */
  keepFor(running: number): void {
    while (this.held.length > Math.max(0, running - 1)) this.pipe.give(this.held.pop() as number);
  }

  readonly close = (): void => {
    process.off('exit', this.close);
    clearTimeout(this.timer);
    this.keepFor(0);
    this.pipe.close();
  };
}
