import { within } from '../../base/waiting.ts';
import { GRACE_MS, politeSignal, waitOutGrace } from '../../os/interrupt.ts';
import { WARDEN } from './scripts.ts';
import { Disconnection, type Shell } from './shell.ts';

/** Time enough for the other side to end its commands by force and to say so. */
export const ENDING_MS = 3 * GRACE_MS;

/** Silence is counted in beats and not by the clock, so that our own suspension is not held against the host. */
const BEAT_MS = 2000;
const SILENT_BEATS = 15;

/** The shell that stays beside the commands on a host and ends them: killing a client would leave them running. */
export class Warden {
  /** Settles when the shell is gone, and so the host is. */
  readonly gone: Promise<Disconnection>;
  private readonly busy = new Set<string>();
  private readonly awaited = new Map<string, () => void>();
  private requests = 0;
  private pulse: NodeJS.Timeout | undefined;
  private silentBeats = 0;

  static async open(shell: Shell, signal: AbortSignal): Promise<Warden> {
    await shell.greet(WARDEN, signal);
    return new Warden(shell);
  }

  private constructor(readonly shell: Shell) {
    this.gone = this.listen();
  }

  /** Says whether a shell has a command running, which is to be ended should we vanish. */
  watch(pid: string, busy: boolean): void {
    if (busy) this.busy.add(pid);
    else this.busy.delete(pid);
    this.shell.send(`tsb_busy='${[...this.busy].join(' ')}'\n`);
  }

  /** Gives the host up if it stops answering, for a client that would not notice. */
  expectAnswers(): void {
    this.pulse = setInterval(() => {
      if (++this.silentBeats > SILENT_BEATS) void this.shell.close(0);
      else this.shell.send('tsb_say\n');
    }, BEAT_MS).unref();
  }

  /** Ends a shell and all that it started: politely, then by force. */
  async end(pid: string, reason: unknown): Promise<void> {
    let ended = false;
    void this.request(`tsb_end ${politeSignal(reason).slice('SIG'.length)} ${pid}`).then(() => {
      ended = true;
    });
    if (!(await waitOutGrace(reason, () => ended))) await within(ENDING_MS, this.request(`tsb_end KILL ${pid}`));
  }

  /** Runs a script beside any others, and settles once it is done or the shell is gone. */
  request(script: string): Promise<void> {
    const id = String(++this.requests);
    this.shell.send(`{ ${script}; tsb_say ${id}; } &\n`);
    return Promise.race([new Promise<void>((resolve) => this.awaited.set(id, resolve)), this.gone.then(() => {})]);
  }

  private async listen(): Promise<Disconnection> {
    const errors = this.shell.stderr.next(this.shell.client.note);
    for (let id = await this.shell.stdout.next(); id !== undefined; id = await this.shell.stdout.next()) {
      this.silentBeats = 0;
      this.awaited.get(id)?.();
      this.awaited.delete(id);
    }
    clearInterval(this.pulse);
    if (this.silentBeats > SILENT_BEATS) return new Disconnection(`no answer for ${(SILENT_BEATS * BEAT_MS) / 1000} s`);
    // Its client may still be at work, removing a container.
    await within(ENDING_MS, this.shell.client.exited);
    return this.shell.loss(errors);
  }
}
