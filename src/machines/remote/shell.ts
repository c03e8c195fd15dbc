import { randomBytes } from 'node:crypto';
import { onAbort, within } from '../../base/waiting.ts';
import { Client, type Launch } from './client.ts';
import { MarkedStream } from './marked-stream.ts';
import { greeting } from './scripts.ts';

const LAST_WORDS_MS = 1000;

/** The other side cannot be reached, or is gone. The message is the cause alone: the session names the machine. */
export class Disconnection extends Error {}

/** An `sh` on the other side, which reads its script from us as it goes. */
export class Shell {
  readonly client: Client;
  readonly stdout: MarkedStream;
  readonly stderr: MarkedStream;
  /** Its process id over there, once it has answered. */
  pid = '';
  private readonly secret = randomBytes(12).toString('hex');

  constructor(launch: Launch) {
    this.client = new Client(launch);
    this.stdout = new MarkedStream(this.client.child.stdout, this.secret);
    this.stderr = new MarkedStream(this.client.child.stderr, this.secret);
  }

  /** Waits until the shell answers, and gives it its functions. */
  async greet(functions: string, signal: AbortSignal): Promise<void> {
    const stopListening = onAbort(signal, () => void this.close(0));
    this.send(greeting(this.secret) + functions);
    const errors = this.stderr.next(this.client.note);
    // Some engines report on stdout that the shell cannot start.
    const pid = await this.stdout.next(this.client.note);
    const ready = pid !== undefined && (await errors) !== undefined;
    stopListening();
    if (!ready) throw await this.loss(errors);
    this.pid = pid;
    this.client.forget();
  }

  send(script: string): void {
    this.client.child.stdin.write(script);
  }

  /** Why the shell's stdout has ended. `errors` is the read of its stderr that is under way. */
  async loss(errors: Promise<unknown>): Promise<Disconnection> {
    await within(LAST_WORDS_MS, Promise.allSettled([errors, this.client.exited]));
    const { complaint } = this.client;
    await this.close(0);
    return new Disconnection(complaint);
  }

  async close(patienceMs: number): Promise<void> {
    await this.client.close(patienceMs);
    this.client.release();
  }
}
