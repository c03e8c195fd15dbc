import { execa, type Subprocess } from 'execa';
import { messageOf } from '../../base/system-errors.ts';
import { onAbort, within } from '../../base/waiting.ts';

const STDERR_BYTES = 2000;
const STDERR_LINES = 3;
const KILL_AFTER_MS = 1000;
const CLOSE_WAIT_MS = 500;

/** How to start one of the programs through which a machine is reached. */
export interface ClientCommand {
  readonly argv: readonly string[];
  /** Variables to set besides the inherited ones. One that is undefined is left out. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  readonly cwd?: string;
  /** Keeps the client on the terminal, to ask for a password. Otherwise it is detached, so Ctrl-C does not reach it. */
  readonly mayPrompt?: boolean;
}

/** A running `ssh`, `podman`, `srun` or the like. */
export class Client {
  readonly child: Subprocess<{ stdio: 'pipe' }>;
  /** Settles with the exit code, once the process is gone. */
  readonly exited: Promise<number | undefined>;
  private stderrTail: Buffer = Buffer.alloc(0);
  private exitText = '';

  constructor({ argv: [program = '', ...args], env, cwd, mayPrompt }: ClientCommand) {
    // The caller reads the streams and ends the process, so execa does neither.
    const manual = { buffer: false, reject: false, cleanup: false, forceKillAfterDelay: false } as const;
    const child = execa(program, args, { ...manual, ...(cwd && { cwd }), env: env ?? {}, detached: !mayPrompt });
    this.child = child;
    child.stdin.on('error', () => {});
    this.exited = new Promise((resolve) => {
      if (child.pid === undefined) {
        void child.then(({ code, cause }) => {
          this.exitText = code === 'ENOENT' ? `${program} is not installed, or not on PATH` : messageOf(cause);
          resolve(undefined);
        });
      }
      this.child.on('exit', (code, signal) => {
        this.exitText = signal ? `${program} was ended by ${signal}` : `${program} exited with code ${code}`;
        resolve(code ?? undefined);
      });
    });
  }

  /** Keeps the last part of the client's stderr. */
  readonly recordStderr = (chunk: Uint8Array): void => {
    this.stderrTail = Buffer.concat([this.stderrTail, chunk]).subarray(-STDERR_BYTES);
  };

  /** Discards the stderr so far, so that a login banner is not later reported as the cause of an error. */
  clearStderr(): void {
    this.stderrTail = Buffer.alloc(0);
  }

  /** Why the client ended: the last lines of its stderr, or else its exit status. */
  get errorText(): string {
    const lines = this.stderrTail.toString().split(/[\r\n]+/);
    const nonEmpty = lines.map((line) => line.trim()).filter((line) => line !== '');
    return nonEmpty.slice(-STDERR_LINES).join('; ') || this.exitText || 'the connection was closed';
  }

  /** Closes its stdin, which asks it to finish, and ends it by signals if it is still there after `timeoutMs`. */
  async close(timeoutMs: number): Promise<void> {
    this.child.stdin.end();
    await within(timeoutMs, this.exited);
    this.child.kill('SIGTERM');
    await within(KILL_AFTER_MS, this.exited);
    this.child.kill('SIGKILL');
    await this.exited;
  }

  /** Closes the pipes, which a process that the client left behind may hold open for ever. */
  release(): void {
    for (const stream of [this.child.stdin, this.child.stdout, this.child.stderr]) stream.destroy();
  }
}

export interface ClientResult {
  readonly ok: boolean;
  readonly text: string;
  readonly errorText: string;
}

/** Runs a short local command. It never rejects: a failure is reported in the result. */
export async function runClient(clientCommand: ClientCommand, signal: AbortSignal): Promise<ClientResult> {
  const client = new Client(clientCommand);
  const stopListening = onAbort(signal, () => void client.close(0));
  const chunks: Buffer[] = [];
  const closed = new Promise((resolve) => client.child.on('close', resolve));
  client.child.stdout.on('data', (chunk) => chunks.push(chunk));
  client.child.stderr.on('data', client.recordStderr);
  client.child.stdin.end();
  const code = await client.exited;
  await within(CLOSE_WAIT_MS, closed);
  stopListening();
  client.release();
  return { ok: code === 0, text: Buffer.concat(chunks).toString().trim(), errorText: client.errorText };
}
