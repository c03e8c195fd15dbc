import type { Exit } from '../../machine/machine.ts';

/** The commands that each signal governs. One listener serves them all, since Node warns of more than ten. */
const governed = new WeakMap<AbortSignal, Set<Supervision>>();

function stopAll(this: AbortSignal): void {
  for (const supervision of governed.get(this) ?? []) supervision.stop(this.reason);
}

/** Ends a running command, once, when it is cancelled or one of its streams fails. */
export class Supervision {
  /** Set once the command is being ended; settles when all its processes are gone. */
  stopping: Promise<void> | undefined;
  private failure: { readonly error: unknown } | undefined;
  private peers: Set<Supervision> | undefined;

  constructor(
    private readonly signal: AbortSignal,
    private readonly end: (reason: unknown) => Promise<void>,
  ) {
    this.peers = governed.get(signal) ?? new Set();
    if (this.peers.size === 0) {
      governed.set(signal, this.peers);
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

  /** For when the command has ended: there is nothing more to stop. */
  release(): void {
    this.peers?.delete(this);
    if (this.peers?.size === 0) this.signal.removeEventListener('abort', stopAll);
    this.peers = undefined;
  }

  /** How the command ended, unless a stream failed first. */
  verdict(exit: Exit): Exit {
    if (this.failure) throw this.failure.error;
    return exit;
  }
}
