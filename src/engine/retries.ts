import { NodeLostError, StepError } from '../base/errors.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { Reason } from '../events/events.ts';
import { runnerOption, type Step, type Task } from '../graph/model.ts';
import type { Job } from '../run/job.ts';
import type { Failure, TaskResult } from '../schedule/runner.ts';
import type { MemoryNeeds } from './memory-needs.ts';

/**
 * Says whether a task that failed gets another try: for its `retries`, for want of memory, or for a lost node.
 * It goes by task id, since the graph may be replaced between two tries.
 */
export class Retries {
  /** How many of its `retries` each task has used, for those that have been given another try. */
  private readonly used = new Map<string, number>();
  private readonly pending = new Map<string, Reason>();
  private readonly recovered = new Set<string>();

  constructor(
    private readonly memory: MemoryNeeds,
    private readonly events: EventBus,
  ) {}

  /** The reason for a further try. It counts as forced, so that no tool's state is kept. */
  reasonFor(task: Task): Reason | undefined {
    return this.pending.get(task.id);
  }

  noteStart(job: Job): void {
    this.pending.delete(job.task.id);
    this.memory.noteStart(job);
  }

  /** Notes how a job ended, and returns whether its task is to run again. */
  triesAgain(job: Job, result: TaskResult, mayRetry: boolean): boolean {
    const { id } = job.task;
    const why = result.status === 'failed' && mayRetry && this.whyAgain(job, result.failure);
    this.memory.noteEnd(job, result.status === 'ran');
    if (result.status === 'ran' && this.used.get(id)) this.recovered.add(id);
    if (why) {
      this.used.set(id, this.used.get(id) ?? 0);
      this.pending.set(id, { kind: 'forced', text: why });
      this.events.say(`${result.failure.error.message}; ${why}`);
    } else if (result.status !== 'cancelled') this.forget(id);
    return Boolean(why);
  }

  /** Forgets all tries at the end of a build. Returns the ids of the tasks that needed their `retries` to pass. */
  finish(): string[] {
    const recovered = [...this.recovered];
    this.recovered.clear();
    for (const id of this.used.keys()) this.forget(id);
    return recovered;
  }

  private whyAgain(job: Job, { error }: Failure): string | undefined {
    const { task } = job;
    if (!(error instanceof StepError) || error.kind === 'missing-input') return undefined;
    // Another try would pass on what is left.
    if (job.lostInput) return undefined;
    if (error.cause instanceof NodeLostError) return 'it runs again on another node';
    if (this.memory.raise(job, error)) return 'memory ran out, so it runs again beside fewer steps';
    const retries = runnerOption(task, task.steps[job.passed] ?? (task.steps.at(-1) as Step), 'retries') ?? 0;
    const used = (this.used.get(task.id) ?? 0) + 1;
    this.used.set(task.id, used);
    return used <= retries ? `trying again (${used + 1} of ${retries + 1})` : undefined;
  }

  private forget(id: string): void {
    this.used.delete(id);
    this.pending.delete(id);
    this.memory.dropGuess(id);
  }
}
