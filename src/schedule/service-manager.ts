import type { Reason } from '../events/events.ts';
import type { Task } from '../graph/model.ts';
import type { Job } from '../run/job.ts';
import type { Scheduler } from './scheduler.ts';
import { ServiceNeeds } from './service-needs.ts';

const ASKED_FOR: Reason = { kind: 'always', text: 'it is a service, and is not running' };

/** Starts services when they are wanted, restarts them when their inputs change, and stops them when they are not. */
export class ServiceManager {
  readonly needs: ServiceNeeds;
  private readonly starting = new Map<Task, Promise<void>>();

  constructor(
    private readonly scheduler: Scheduler,
    goals: readonly Task[],
  ) {
    this.needs = new ServiceNeeds(scheduler.states, goals);
  }

  /** A service that nobody needs yet counts as done: a test that is up to date needs no server. */
  plan(task: Task): void {
    const { scheduler } = this;
    const { states: board, running: crew, scope } = scheduler;
    const service = crew.services.get(task.id);
    const alive = service?.ready && !service.job.cancelled;
    const change = service && this.changeSince(service.job, task);
    if (service ? alive && !change : !this.needs.targets.has(task)) return board.finish(task);
    if (scheduler.halted || scope.settings.signal.aborted) return;
    const wanted = this.needs.targets.has(task);
    scheduler.wait(task, wanted ? this.start(task, change) : crew.cancelAndWait(service ? [service.job] : []));
  }

  /** If the task needs a service that is not up: a promise to wait for before planning it again. */
  startFor(task: Task): Promise<void> | undefined {
    const down = this.needs.of(task).find((each) => {
      const service = this.scheduler.running.services.get(each.id);
      return !service?.ready || service.job.cancelled;
    });
    return down && this.start(down, undefined);
  }

  stopUnused(): void {
    const { running: crew } = this.scheduler;
    for (const { job } of crew.services.values()) {
      const task = this.scheduler.taskOf(job);
      if (!task || (!this.needs.targets.has(task) && !this.needs.isInUse(task))) job.cancel();
    }
  }

  /** What differs in a service's command or inputs since this life of it began. */
  changeSince(job: Job, task: Task): Reason | undefined {
    return job.inputs && this.scheduler.scope.planner.changeSince(job.inputs.asRecord(), task);
  }

  private start(task: Task, reason: Reason | undefined): Promise<void> {
    const starting =
      this.starting.get(task) ?? this.replace(task, reason ?? ASKED_FOR).finally(() => this.starting.delete(task));
    this.starting.set(task, starting);
    return starting;
  }

  private async replace(task: Task, reason: Reason): Promise<void> {
    const { scheduler } = this;
    const { running: crew, scope } = scheduler;
    const { Service } = await import('../run/service.ts');
    const old = crew.services.get(task.id);
    // The old process tree must be gone, and its port free.
    if (old) await crew.cancelAndWait([old.job]);
    if (scheduler.halted || crew.listener !== scheduler) return;
    const halted = (): boolean => scheduler.halted && crew.listener === scheduler;
    const service = new Service(scope, task, reason, scheduler.stats.stepsBefore(task), halted);
    crew.adopt(service);
    if (!(await service.started)) scheduler.stats.noteWork(task, 'ran');
    // It ended in an earlier step, whose slot is now free.
    else crew.slots.dispatch();
  }
}
