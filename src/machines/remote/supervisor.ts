import { within } from '../../base/waiting.ts';
import { GRACE_MS, politeSignal, waitOutGrace } from '../../os/interrupt.ts';
import { SUPERVISOR } from './scripts.ts';
import { Disconnection, type Shell } from './shell.ts';

/** How long the host gets to end its commands by force and to confirm it. */
export const TERMINATE_MS = 3 * GRACE_MS;

/** Missed heartbeats are counted instead of time, so that suspending tsbuild does not look like a dead host. */
const HEARTBEAT_MS = 2000;
const MAX_MISSED_HEARTBEATS = 15;

/** The control shell on a host. It ends commands there, since killing their client would leave them running. */
export class RemoteSupervisor {
  /** Settles when the shell has ended, which means that the host is lost. */
  readonly gone: Promise<Disconnection>;
  private readonly busy = new Set<string>();
  private readonly awaited = new Map<string, () => void>();
  private requests = 0;
  private heartbeat: NodeJS.Timeout | undefined;
  private missedHeartbeats = 0;

  static async open(shell: Shell, signal: AbortSignal): Promise<RemoteSupervisor> {
    await shell.handshake(SUPERVISOR, signal);
    return new RemoteSupervisor(shell);
  }

  private constructor(readonly shell: Shell) {
    this.gone = this.listen();
  }

  /** Sets whether a shell is running a command, which the supervisor ends if the connection breaks. */
  watch(pid: string, busy: boolean): void {
    if (busy) this.busy.add(pid);
    else this.busy.delete(pid);
    this.shell.send(`tsb_busy='${[...this.busy].join(' ')}'\n`);
  }

  /** Closes the connection if the host stops answering. This is for clients that have no such check. */
  startHeartbeat(): void {
    this.heartbeat = setInterval(() => {
      if (++this.missedHeartbeats > MAX_MISSED_HEARTBEATS) void this.shell.close(0);
      else this.shell.send('tsb_say\n');
    }, HEARTBEAT_MS).unref();
  }

  /** Ends a shell and its descendants, by force after the grace period. */
  async end(pid: string, reason: unknown): Promise<void> {
    let ended = false;
    void this.request(`tsb_end ${politeSignal(reason).slice('SIG'.length)} ${pid}`).then(() => {
      ended = true;
    });
    if (!(await waitOutGrace(reason, () => ended))) await within(TERMINATE_MS, this.request(`tsb_end KILL ${pid}`));
  }

  /** Runs a script beside any others, and settles once it is done or the shell is gone. */
  request(script: string): Promise<void> {
    const id = String(++this.requests);
    this.shell.send(`{ ${script}; tsb_say ${id}; } &\n`);
    return Promise.race([new Promise<void>((resolve) => this.awaited.set(id, resolve)), this.gone.then(() => {})]);
  }

  private async listen(): Promise<Disconnection> {
    const errors = this.shell.stderr.next(this.shell.client.recordStderr);
    for (let id = await this.shell.stdout.next(); id !== undefined; id = await this.shell.stdout.next()) {
      this.missedHeartbeats = 0;
      this.awaited.get(id)?.();
      this.awaited.delete(id);
    }
    clearInterval(this.heartbeat);
    if (this.missedHeartbeats > MAX_MISSED_HEARTBEATS)
      return new Disconnection(`no answer for ${(MAX_MISSED_HEARTBEATS * HEARTBEAT_MS) / 1000} s`);
    // The client gets time to finish, since it may still be removing a container.
    await within(TERMINATE_MS, this.shell.client.exited);
    return this.shell.disconnection(errors);
  }
}
