import type { Exit } from '../../machine/machine.ts';

/** The running commands of each signal. They share one listener, since Node warns of more than ten. */
const bySignal = new WeakMap<AbortSignal, Set<Cancellation>>();

function stopAll(this: AbortSignal): void {
  for (const cancellation of bySignal.get(this) ?? []) cancellation.stop(this.reason);
}

/** Ends a running command, once, when it is cancelled or one of its streams fails. */
export class Cancellation {
  /** Set once the command is being ended; settles when all its processes are gone. */
  stopping: Promise<void> | undefined;
  private failure: { readonly error: unknown } | undefined;
  private peers: Set<Cancellation> | undefined;

  constructor(
    private readonly signal: AbortSignal,
    private readonly end: (reason: unknown) => Promise<void>,
  ) {
    this.peers = bySignal.get(signal) ?? new Set();
    if (this.peers.size === 0) {
      bySignal.set(signal, this.peers);
      signal.addEventListener('abort', stopAll);
    }
    this.peers.add(this);
  }

  readonly fail = (error: unknown): void => {
    this.failure ??= { error };
    this.stop(error);
  };

  stop(reason: unknown): void {
    if (this.peers) this.stopping ??= this.end(reason);
  }

  /** Stops listening for cancellation, once the command has ended. */
  release(): void {
    this.peers?.delete(this);
    if (this.peers?.size === 0) this.signal.removeEventListener('abort', stopAll);
    this.peers = undefined;
  }

  /** Returns `exit`, or throws the error of a stream that failed. */
  result(exit: Exit): Exit {
    if (this.failure) throw this.failure.error;
    return exit;
  }
}
