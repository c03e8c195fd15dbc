import { clock } from '../base/clock.ts';
import type { StepError } from '../base/errors.ts';
import { parseSize } from '../base/sizes.ts';
import { runnerOption, type Task } from '../graph/model.ts';
import { memoryForCommands, outOfMemoryKills } from '../os/memory.ts';
import type { Job } from '../run/job.ts';
import type { PeakMemory } from '../state/peak-memory.ts';

/** The system's count of kills is slow to read, so jobs that start this close together share one reading. */
const READING_LASTS_MS = 100;

/** What is known of a job that is running. */
interface Run {
  /** The system's count of kills for want of memory, as the job started. */
  readonly kills: number;
  /** The most jobs that ever ran at once beside it. */
  others: number;
}

/** Says how much memory a task needs: what it declares, what it took last time, or more after it was killed. */
export class MemoryNeeds {
  /** By task id. It is raised for a task that was killed, until its tries are over. */
  private readonly guesses = new Map<string, number>();
  private readonly runs = new Map<Job, Run>();
  private reading = { kills: 0, at: -Infinity };

  constructor(private readonly peaks: PeakMemory) {}

  of(task: Task): number {
    let most = this.guesses.get(task.id) ?? 0;
    for (const step of task.steps) {
      if (step.machine?.slots !== undefined) continue;
      const declared = runnerOption(task, step, 'memory');
      most = Math.max(most, declared === undefined ? this.peaks.get(task.id) : (parseSize(String(declared)) ?? 0));
    }
    return most;
  }

  noteStart(job: Job): void {
    const kills = clock() - this.reading.at < READING_LASTS_MS ? this.reading.kills : this.readKills();
    this.runs.set(job, { kills, others: 0 });
    for (const run of this.runs.values()) run.others = Math.max(run.others, this.runs.size - 1);
  }

  /**
   * Raises the guess for a job that the system has killed beside others, and says whether a further try will have more
   * room. The guess at least doubles each time, until the task runs beside no other that needs memory.
   */
  raise(job: Job, error: StepError): boolean {
    const run = this.runs.get(job);
    if (!run || !wasKilled(error) || this.readKills() <= run.kills || run.others === 0) return false;
    const [limit, last] = [memoryForCommands(), this.of(job.task)];
    this.guesses.set(job.task.id, Math.ceil(2 * Math.max(last, job.meter.peak, limit / (run.others + 1))));
    return last < limit;
  }

  /** Keeps the peak of a job that has run to its end. */
  noteEnd(job: Job, hasRun: boolean): void {
    this.runs.delete(job);
    if (hasRun) this.peaks.set(job.task.id, job.meter.peak);
  }

  dropGuess(id: string): void {
    this.guesses.delete(id);
  }

  private readKills(): number {
    this.reading = { kills: outOfMemoryKills(), at: clock() };
    return this.reading.kills;
  }
}

/** A shell or a compiler's driver reports a killed child as code 137, or in words. */
function wasKilled({ stages }: StepError): boolean {
  return stages.some(
    ({ signal, exitCode, stderr }) => signal === 'SIGKILL' || exitCode === 137 || /\bKilled\b/.test(stderr),
  );
}
