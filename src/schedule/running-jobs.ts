import type { BuildError } from '../base/errors.ts';
import { StateLoss } from '../engine/state-loss.ts';
import type { Task } from '../graph/model.ts';
import type { Job, TaskResult } from '../run/job.ts';
import type { Scope } from '../run/scope.ts';
import type { Service } from '../run/service.ts';
import type { TaskRecord } from '../state/record.ts';
import { Slots } from './slots.ts';

/** How long an outdated job may run on before the user is told what the watcher waits for. */
const OVERDUE_MS = 3000;

/** Who is told of endings: the scheduler of the script as it stands now. */
export interface JobListener {
  jobEnded(job: Job, ending: TaskResult): void;
  serviceEnded(service: Service, ending: TaskResult): void;
}

/** A failure that stands. */
export interface CachedFailure {
  readonly error: BuildError;
  /** When the run that failed began, and when it ended. */
  readonly startedAt: number;
  readonly since: number;
  /** What the task ran and read, if it got that far. While all of that is the same, it would only fail again. */
  readonly baseline: TaskRecord | undefined;
}

/** What is running, and what has failed, by task id. Under `--watch` it outlasts each evaluation of the script. */
export class RunningJobs {
  readonly slots: Slots;
  readonly jobs = new Map<string, Job>();
  readonly services = new Map<string, Service>();
  /** The failures that stand until something changes for their tasks. */
  readonly failures = new Map<string, CachedFailure>();
  /** Tasks whose last run gave one of their own inputs a new mtime. Twice in a row, that is the step's own habit. */
  readonly touchy = new Set<string>();
  /** Tasks that ever did so. Their inputs count by content, or two formatters would set each other off for ever. */
  readonly rewriters = new Set<string>();
  /** How many runs in a row of each task failed with their outputs pulled from under them. */
  readonly upsets = new Map<string, number>();
  /** The files for which each failed task was tried again, although it may have written them itself. */
  readonly guesses = new Map<string, Set<string>>();
  readonly stateLoss = new StateLoss();
  listener: JobListener | undefined;
  /** Told of a job that `letFinish` has waited long for. */
  onOverdue: ((job: Job) => void) | undefined;
  private readonly overdueTimers = new Map<Job, NodeJS.Timeout>();
  private readonly endings = new Map<Job, Promise<void>>();

  constructor(jobs: number | undefined) {
    this.slots = new Slots(jobs);
  }

  startJob(job: Job): void {
    const { id } = job.task;
    this.jobs.set(id, job);
    this.stateLoss.noteStart(job);
    this.follow(job, job.run(), (ending) => {
      this.jobs.delete(id);
      if (job.inputs?.disturbance === 'mtime') this.touchy.add(id);
      else this.touchy.delete(id);
      if (this.touchy.has(id)) this.rewriters.add(id);
      if (job.outputDirRemoved) this.upsets.set(id, (this.upsets.get(id) ?? 0) + 1);
      else this.upsets.delete(id);
      this.listener?.jobEnded(job, ending);
    });
  }

  adopt(service: Service): void {
    const { id } = service.job.task;
    this.services.set(id, service);
    this.follow(service.job, service.ended, (ending) => {
      this.services.delete(id);
      this.listener?.serviceEnded(service, ending);
    });
  }

  /** The job or service of this task, if one is alive. */
  jobOf(task: Task): Job | undefined {
    return this.jobs.get(task.id) ?? this.services.get(task.id)?.job;
  }

  /** The services that are still at the ordinary steps before their last, which a change must not end either. */
  preparing(): Service[] {
    return [...this.services.values()].filter(({ job }) => job.passed < job.task.steps.length - 1);
  }

  all(): Job[] {
    return [...this.endings.keys()];
  }

  /** Cancels these jobs and services, and settles when they are gone. */
  async cancelAndWait(jobs: readonly Job[], reason?: unknown): Promise<void> {
    for (const job of jobs) job.cancel(reason);
    await Promise.all(jobs.map((job) => this.endings.get(job)));
  }

  /**
   * Settles when these outdated jobs have ended by themselves. They are not cancelled, since any step may be
   * halfway through rewriting a source, and nothing tells which.
   */
  async letFinish(jobs: readonly Job[]): Promise<void> {
    for (const job of jobs) {
      if (this.endings.has(job) && !this.overdueTimers.has(job))
        this.overdueTimers.set(job, setTimeout(() => this.onOverdue?.(job), OVERDUE_MS).unref());
    }
    await Promise.all(jobs.map((job) => this.endings.get(job)));
  }

  /** Settles when nothing of this evaluation of the script runs any more. */
  async outlive(scope: Scope): Promise<void> {
    await Promise.all([...this.endings].flatMap(([job, ending]) => (job.scope === scope ? ending : [])));
  }

  private follow(job: Job, ending: Promise<TaskResult>, onEnd: (ending: TaskResult) => void): void {
    const told = ending.then((value) => {
      this.endings.delete(job);
      clearTimeout(this.overdueTimers.get(job));
      this.overdueTimers.delete(job);
      onEnd(value);
    });
    this.endings.set(job, told);
  }
}
