import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { errorCode } from '../../base/system-errors.ts';
import { onAbort, within } from '../../base/waiting.ts';

const COMPLAINT_BYTES = 2000;
const COMPLAINT_LINES = 3;
const KILL_AFTER_MS = 1000;
const STRAGGLER_MS = 500;

/** How to start one of the programs through which a machine is reached. */
export interface Launch {
  readonly argv: readonly string[];
  readonly env?: NodeJS.ProcessEnv | undefined;
  readonly cwd?: string;
  /** Stays on our terminal, to ask for a password. Otherwise it is out of Ctrl-C's reach, and we end it in order. */
  readonly mayPrompt?: boolean;
}

/** A running `ssh`, `podman`, `srun` or the like. */
export class Client {
  readonly child: ChildProcessWithoutNullStreams;
  /** Settles with the exit code, once the process is gone. */
  readonly exited: Promise<number | undefined>;
  private complaints: Buffer = Buffer.alloc(0);
  private ending = '';

  constructor({ argv: [program = '', ...args], env, cwd, mayPrompt }: Launch) {
    this.child = spawn(program, args, { env, cwd, detached: !mayPrompt });
    this.child.stdin.on('error', () => {});
    this.exited = new Promise((resolve) => {
      this.child.on('error', (error) => {
        this.ending = errorCode(error) === 'ENOENT' ? `${program} is not installed, or not on PATH` : error.message;
        resolve(undefined);
      });
      this.child.on('exit', (code, signal) => {
        this.ending = signal ? `${program} was ended by ${signal}` : `${program} exited with code ${code}`;
        resolve(code ?? undefined);
      });
    });
  }

  /** Keeps the end of what it says on stderr. */
  readonly note = (chunk: Uint8Array): void => {
    this.complaints = Buffer.concat([this.complaints, chunk]).subarray(-COMPLAINT_BYTES);
  };

  /** For when all went well, so that a banner is not later given as a reason. */
  forget(): void {
    this.complaints = Buffer.alloc(0);
  }

  /** Why it ended: in its own last words, if it had any. */
  get complaint(): string {
    const lines = this.complaints.toString().split(/[\r\n]+/);
    const said = lines.map((line) => line.trim()).filter((line) => line !== '');
    return said.slice(-COMPLAINT_LINES).join('; ') || this.ending || 'the connection was closed';
  }

  /** Closes its stdin, which asks it to finish, and ends it by signals if it is still there after `patienceMs`. */
  async close(patienceMs: number): Promise<void> {
    this.child.stdin.end();
    await within(patienceMs, this.exited);
    this.child.kill('SIGTERM');
    await within(KILL_AFTER_MS, this.exited);
    this.child.kill('SIGKILL');
    await this.exited;
  }

  /** Lets go of its pipes, which a process that it leaves behind may hold open for ever. */
  release(): void {
    for (const stream of [this.child.stdin, this.child.stdout, this.child.stderr]) stream.destroy();
  }
}

/** What a program that ran to its end had to say. */
export interface Answer {
  readonly ok: boolean;
  readonly text: string;
  readonly complaint: string;
}

/** Runs a short local command. It never rejects: a failure is an answer. */
export async function ask(launch: Launch, signal: AbortSignal): Promise<Answer> {
  const client = new Client(launch);
  const stopListening = onAbort(signal, () => void client.close(0));
  const chunks: Buffer[] = [];
  const closed = new Promise((resolve) => client.child.on('close', resolve));
  client.child.stdout.on('data', (chunk) => chunks.push(chunk));
  client.child.stderr.on('data', client.note);
  client.child.stdin.end();
  const code = await client.exited;
  await within(STRAGGLER_MS, closed);
  stopListening();
  client.release();
  return { ok: code === 0, text: Buffer.concat(chunks).toString().trim(), complaint: client.complaint };
}
