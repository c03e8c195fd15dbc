import { onAbort, within } from '../../base/waiting.ts';
import type { Launch } from './client.ts';
import { type Job, type Outcome, runJob } from './job.ts';
import { WORKER } from './scripts.ts';
import { Disconnection, Shell } from './shell.ts';
import { ENDING_MS, Warden } from './warden.ts';

/** How long a finished job waits for its shell to be free, which spares the next job from opening one. */
const REUSE_MS = 50;
/** A host that shuts down signals its processes one by one, and the warden's turn may come after the command's. */
const SHUTDOWN_MS = 300;
const SHUTDOWN_STATUSES = new Set([128 + 1, 128 + 9, 128 + 15]);

/**
 * One computer or container. Opening a shell there costs from 10 to 200 ms, so shells are kept and run one job after
 * another. Only a job with stdin uses its shell up.
 */
export class Host {
  /** Set once the host is gone. */
  loss: Disconnection | undefined;
  private readonly shells = new Set<Shell>();
  private readonly idle = new Set<Shell>();

  /** `first` starts the shell that lives as long as the connection, and `more` each one that runs jobs. */
  static async open(first: Launch, more: Launch, signal: AbortSignal): Promise<Host> {
    return new Host(await Warden.open(new Shell(first), signal), more);
  }

  private constructor(
    readonly warden: Warden,
    private readonly launch: Launch,
  ) {
    void warden.gone.then((loss) => {
      this.loss ??= loss;
      for (const shell of this.shells) void shell.close(0);
    });
  }

  /** After an abort it settles only once the job's processes are gone. */
  async run(job: Job): Promise<Outcome> {
    const shell = await this.take(job.signal);
    let ending: Promise<void> | undefined;
    let failure: { readonly error: unknown } | undefined;
    let settled = false;
    const end = (reason: unknown): void => {
      if (!settled) ending ??= this.warden.end(shell.pid, reason).then(() => this.discard(shell, ENDING_MS));
    };
    this.warden.watch(shell.pid, true);
    const running = runJob(shell, job, (error) => {
      failure ??= { error };
      end(error);
    });
    const stopListening = onAbort(job.signal, () => end(job.signal.reason));
    const outcome = await running.catch((error: Disconnection) => error);
    if (outcome instanceof Error) end(outcome);
    settled = true;
    stopListening();
    await ending;
    this.warden.watch(shell.pid, false);
    if (!ending) await this.putBack(shell, job);
    if (failure) throw failure.error;
    if (outcome instanceof Error) throw job.signal.reason ?? this.loss ?? outcome;
    if (!ending && SHUTDOWN_STATUSES.has(outcome.status)) await this.checkAlive();
    return outcome;
  }

  /** Says whether the first shell's client finished in good order. */
  async close(): Promise<boolean> {
    this.loss ??= new Disconnection('the connection was closed');
    await Promise.all([...this.shells].map((shell) => this.discard(shell, this.idle.has(shell) ? ENDING_MS : 0)));
    await this.warden.shell.close(2 * ENDING_MS);
    return (await this.warden.shell.client.exited) === 0;
  }

  private async take(signal: AbortSignal): Promise<Shell> {
    signal.throwIfAborted();
    if (this.loss) throw this.loss;
    for (const shell of this.idle) {
      this.idle.delete(shell);
      return shell;
    }
    const shell = new Shell(this.launch);
    this.shells.add(shell);
    void shell.client.exited.then(() => {
      if (this.idle.has(shell)) void this.discard(shell, 0);
    });
    await shell.greet(WORKER, signal).catch((error) => {
      this.shells.delete(shell);
      throw signal.reason ?? this.loss ?? error;
    });
    return shell;
  }

  private async putBack(shell: Shell, job: Job): Promise<void> {
    const free = Promise.all([shell.stdout.next(), shell.stderr.next()]).then((marks) => {
      if (job.stdin || this.loss || marks.includes(undefined)) void this.discard(shell, ENDING_MS);
      else this.idle.add(shell);
    });
    if (!job.stdin) await within(REUSE_MS, free);
  }

  private async discard(shell: Shell, patienceMs: number): Promise<void> {
    this.idle.delete(shell);
    await shell.close(patienceMs);
    this.shells.delete(shell);
  }

  private async checkAlive(): Promise<void> {
    await within(SHUTDOWN_MS, this.warden.gone);
    await within(2 * ENDING_MS, this.warden.request(':'));
    if (this.loss) throw this.loss;
  }
}
