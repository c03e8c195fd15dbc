import { randomBytes } from 'node:crypto';
import { onAbort, within } from '../../base/waiting.ts';
import { Client, type ClientCommand } from './client.ts';
import { MarkedStream } from './marked-stream.ts';
import { handshakeScript } from './scripts.ts';

const STDERR_WAIT_MS = 1000;

/** The host cannot be reached, or the connection broke. The message is only the cause; `Connector` adds the name. */
export class Disconnection extends Error {}

/** An `sh` on the host, which reads its script from stdin. */
export class Shell {
  readonly client: Client;
  readonly stdout: MarkedStream;
  readonly stderr: MarkedStream;
  /** The shell's process id on the host, set by the handshake. */
  pid = '';
  private readonly secret = randomBytes(12).toString('hex');

  constructor(clientCommand: ClientCommand) {
    this.client = new Client(clientCommand);
    this.stdout = new MarkedStream(this.client.child.stdout, this.secret);
    this.stderr = new MarkedStream(this.client.child.stderr, this.secret);
  }

  /** Waits until the shell answers, and gives it its functions. */
  async handshake(functions: string, signal: AbortSignal): Promise<void> {
    const stopListening = onAbort(signal, () => void this.close(0));
    this.send(handshakeScript(this.secret) + functions);
    const errors = this.stderr.next(this.client.recordStderr);
    // Some engines report on stdout that the shell cannot start.
    const pid = await this.stdout.next(this.client.recordStderr);
    const ready = pid !== undefined && (await errors) !== undefined;
    stopListening();
    if (!ready) throw await this.disconnection(errors);
    this.pid = pid;
    this.client.clearStderr();
  }

  send(script: string): void {
    this.client.child.stdin.write(script);
  }

  /** Closes the shell after its stdout has ended, and returns the cause. `errors` is the pending read of stderr. */
  async disconnection(errors: Promise<unknown>): Promise<Disconnection> {
    await within(STDERR_WAIT_MS, Promise.allSettled([errors, this.client.exited]));
    const { errorText } = this.client;
    await this.close(0);
    return new Disconnection(errorText);
  }

  async close(timeoutMs: number): Promise<void> {
    await this.client.close(timeoutMs);
    this.client.release();
  }
}
