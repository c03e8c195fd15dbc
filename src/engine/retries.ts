import { NodeLostError, StepError } from '../base/errors.ts';
import { parseSize } from '../base/sizes.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { Reason } from '../events/events.ts';
import { runnerOption, type Step, type Task } from '../graph/model.ts';
import { memoryForCommands, outOfMemoryKills } from '../os/memory.ts';
import type { Job } from '../run/job.ts';
import type { Failure, TaskResult } from '../schedule/runner.ts';
import type { PeakMemory } from '../state/peak-memory.ts';

/** Says what memory a task needs, and whether one that failed gets another try: for its `retries`, memory or a lost node. */
export class Retries {
  /** How often each task has failed in a row. */
  private readonly failures = new Map<Task, number>();
  private readonly pending = new Map<Task, Reason>();
  /** Raised for a task that was killed, until it has passed. */
  private readonly guesses = new Map<Task, number>();
  /** The running jobs, each with the most that ever ran at once beside it. */
  private readonly company = new Map<Job, number>();
  private kills: number | undefined;
  private readonly recovered = new Set<Task>();

  constructor(
    private readonly peaks: PeakMemory,
    private readonly events: EventBus,
  ) {}

  memoryOf(task: Task): number {
    let most = this.guesses.get(task) ?? 0;
    for (const step of task.steps) {
      if (step.machine?.slots !== undefined) continue;
      const declared = runnerOption(task, step, 'memory');
      most = Math.max(most, declared === undefined ? this.peaks.get(task.id) : (parseSize(String(declared)) ?? 0));
    }
    return most;
  }

  /** The reason for a further try. It counts as forced, so that no tool's state is kept. */
  reasonFor(task: Task): Reason | undefined {
    return this.pending.get(task);
  }

  /** The tasks that have passed on a later try since the last call. */
  takeRecovered(): Task[] {
    const tasks = [...this.recovered];
    this.recovered.clear();
    return tasks;
  }

  noteStart(job: Job): void {
    this.pending.delete(job.task);
    this.kills ??= outOfMemoryKills();
    this.company.set(job, 0);
    for (const [each, most] of this.company) this.company.set(each, Math.max(most, this.company.size - 1));
  }

  /** Notes how a job ended, and returns whether its task is to run again. */
  triesAgain(task: Task, job: Job, result: TaskResult, mayRetry: boolean): boolean {
    const others = this.company.get(job) ?? 0;
    this.company.delete(job);
    if (result.status === 'ran') this.peaks.set(task.id, job.meter.peak);
    if (result.status === 'ran' && this.failures.has(task)) this.recovered.add(task);
    if (result.status === 'cancelled') return false;
    const why = result.status === 'failed' && mayRetry && this.whyAgain(task, job, result.failure, others);
    if (!why) {
      this.failures.delete(task);
      this.guesses.delete(task);
      return false;
    }
    this.pending.set(task, { kind: 'forced', text: why });
    this.events.say(`${result.failure.error.message}; ${why}`);
    return true;
  }

  private whyAgain(task: Task, job: Job, { error }: Failure, others: number): string | undefined {
    if (!(error instanceof StepError) || error.kind === 'missing-input') return undefined;
    if (error.cause instanceof NodeLostError) return 'it runs again on another node';
    if (others > 0 && wasKilled(error) && outOfMemoryKills() > (this.kills ?? 0)) {
      // The guess at least doubles each time, until the task runs beside no other that needs memory.
      const [limit, last] = [memoryForCommands(), this.memoryOf(task)];
      this.guesses.set(task, Math.ceil(2 * Math.max(last, job.meter.peak, limit / (others + 1))));
      if (last < limit) return 'memory ran out, so it runs again beside fewer steps';
    }
    const retries = runnerOption(task, task.steps[job.passed] ?? (task.steps.at(-1) as Step), 'retries') ?? 0;
    const failures = (this.failures.get(task) ?? 0) + 1;
    this.failures.set(task, failures);
    return failures <= retries ? `trying again (${failures + 1} of ${retries + 1})` : undefined;
  }
}

/** A shell or a compiler's driver reports a killed child as code 137, or in words. */
function wasKilled({ stages }: StepError): boolean {
  return stages.some(
    ({ signal, exitCode, stderr }) => signal === 'SIGKILL' || exitCode === 137 || /\bKilled\b/.test(stderr),
  );
}
