import type { Reason } from '../events/events.ts';
import type { Task } from '../graph/model.ts';
import type { Planner } from '../plan/planner.ts';
import type { Job, JobOptions } from '../run/job.ts';
import type { Decision } from '../schedule/runner.ts';
import type { Scheduler } from '../schedule/scheduler.ts';
import type { Slots } from '../schedule/slots.ts';
import type { RunningJobs } from './running-jobs.ts';
import { ServiceNeeds } from './service-needs.ts';

const NOT_RUNNING: Reason = { kind: 'always', text: 'it is a service, and is not running' };

/** Starts services when they are needed, restarts them when their inputs change, and stops them when they are not needed. */
export class ServiceManager {
  readonly needs: ServiceNeeds;
  private readonly starting = new Map<Task, Promise<void>>();

  constructor(
    private readonly scheduler: Pick<Scheduler, 'states' | 'stats' | 'halted'>,
    private readonly planner: Planner,
    private readonly running: RunningJobs,
    private readonly slots: Slots,
    private readonly createJob: (task: Task, options: Pick<JobOptions, 'reason' | 'after' | 'serve'>) => Job,
  ) {
    this.needs = new ServiceNeeds(planner.selection);
  }

  /** A service that nobody needs yet counts as done, since a test that is up to date needs no server. */
  plan(task: Task, interrupted: boolean): Decision {
    const service = this.running.services.get(task.id);
    if (service && this.running.preparing().includes(service)) return { kind: 'wait', until: service.started };
    const isTarget = this.needs.targets.has(task);
    const change = service && this.changeSince(service.job, task);
    if (service ? this.isUp(task) && !change : !isTarget) return { kind: 'done' };
    if (this.scheduler.halted || interrupted) return { kind: 'later' };
    const until = isTarget ? this.start(task, change) : this.running.cancelAndWait(service ? [service.job] : []);
    return { kind: 'wait', until };
  }

  /** If the task needs a service that is not up, starts that and returns a promise for it. */
  startFor(task: Task): Promise<void> | undefined {
    const down = this.needs.of(task).find((each) => !this.isUp(each));
    return down && this.start(down, undefined);
  }

  /** Whether a service that is a target is running. */
  isServing(): boolean {
    return [...this.needs.targets].some((task) => this.running.services.has(task.id));
  }

  stopUnused(taskOf: (job: Job) => Task | undefined): void {
    for (const { job } of this.running.services.values()) {
      const task = taskOf(job);
      if (!task || (!this.needs.targets.has(task) && !this.needs.isInUse(task, this.scheduler.states))) job.cancel();
    }
  }

  /** What differs in a service's command or inputs since it was started. */
  changeSince(job: Job, task: Task): Reason | undefined {
    return job.inputs && this.planner.changeSince(job.inputs.asRecord(), task);
  }

  private isUp(task: Task): boolean {
    const service = this.running.services.get(task.id);
    return service?.ready === true && !service.job.cancelled;
  }

  private start(task: Task, reason: Reason | undefined): Promise<void> {
    const starting =
      this.starting.get(task) ?? this.restart(task, reason ?? NOT_RUNNING).finally(() => this.starting.delete(task));
    this.starting.set(task, starting);
    return starting;
  }

  private async restart(task: Task, reason: Reason): Promise<void> {
    const { scheduler, running } = this;
    const { Service } = await import('../run/service.ts');
    const old = running.services.get(task.id);
    // The old process tree must be gone, and its port free.
    if (old) await running.cancelAndWait([old.job]);
    if (scheduler.halted) return;
    const after = scheduler.stats.stepsBefore(task);
    const service = new Service((serve) => this.createJob(task, { reason, after, serve }), after);
    running.addService(service);
    if (!(await service.started)) scheduler.stats.noteWork(task, 'ran');
    // The job ended in a step before the service itself, whose slot is now free.
    else this.slots.dispatch();
  }
}
