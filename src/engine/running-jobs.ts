import type { Task } from '../graph/model.ts';
import type { Job } from '../run/job.ts';
import type { Service } from '../run/service.ts';
import type { TaskResult } from '../schedule/runner.ts';

/** How long an outdated job may run on before `onOverdue` is called. */
const OVERDUE_MS = 3000;

/** The jobs and services that are running, by task id. Under `--watch` they can outlast the build that started them. */
export class RunningJobs {
  readonly jobs = new Map<string, Job>();
  readonly services = new Map<string, Service>();
  /** Set by the latest build. */
  onServiceEnd: ((service: Service, result: TaskResult) => void) | undefined;
  /** Is told of a job that `letFinish` has waited long for. */
  onOverdue: ((job: Job) => void) | undefined;
  private readonly results = new Map<Job, Promise<TaskResult>>();
  private readonly overdueTimers = new Map<Job, NodeJS.Timeout>();

  start(job: Job): void {
    this.jobs.set(job.task.id, job);
    this.track(job, job.run(), () => this.jobs.delete(job.task.id));
  }

  addService(service: Service): void {
    const { id } = service.job.task;
    this.services.set(id, service);
    this.track(service.job, service.ended, (result) => {
      this.services.delete(id);
      this.onServiceEnd?.(service, result);
    });
  }

  /** The result of a running job, once it has left this list. */
  resultOf(job: Job): Promise<TaskResult> {
    return this.results.get(job) as Promise<TaskResult>;
  }

  /** The job or service of this task, if one is running. */
  jobOf(task: Task): Job | undefined {
    return this.jobs.get(task.id) ?? this.services.get(task.id)?.job;
  }

  /** The services that are still at the ordinary steps before their last. A change must not end those either. */
  preparing(): Service[] {
    return [...this.services.values()].filter(({ job }) => job.passed < job.task.steps.length - 1);
  }

  all(): Job[] {
    return [...this.results.keys()];
  }

  async waitFor(jobs: readonly Job[]): Promise<void> {
    await Promise.all(jobs.map((job) => this.results.get(job)));
  }

  cancelAndWait(jobs: readonly Job[], reason?: unknown): Promise<void> {
    for (const job of jobs) job.cancel(reason);
    return this.waitFor(jobs);
  }

  /** Waits for outdated jobs. They are not cancelled, since any step may be halfway through rewriting a source. */
  letFinish(jobs: readonly Job[]): Promise<void> {
    for (const job of jobs) {
      if (this.results.has(job) && !this.overdueTimers.has(job))
        this.overdueTimers.set(job, setTimeout(() => this.onOverdue?.(job), OVERDUE_MS).unref());
    }
    return this.waitFor(jobs);
  }

  private track(job: Job, result: Promise<TaskResult>, onEnd: (result: TaskResult) => void): void {
    const ended = result.then((value) => {
      this.results.delete(job);
      clearTimeout(this.overdueTimers.get(job));
      this.overdueTimers.delete(job);
      onEnd(value);
      return value;
    });
    this.results.set(job, ended);
  }
}
