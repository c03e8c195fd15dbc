import { sweep } from '../engine/prepare.ts';
import type { Task } from '../graph/model.ts';
import type { Job } from '../run/job.ts';
import type { RunningJobs } from '../schedule/running-jobs.ts';
import { Scheduler, type SchedulerHooks } from '../schedule/scheduler.ts';
import { Outcome } from '../state/record.ts';
import { ChangeSet } from './change-set.ts';
import { type Changes, findChanges } from './changes.ts';
import type { Evaluation } from './evaluation.ts';
import type { EventQueue } from './event-queue.ts';
import { LoopGuard } from './loop-guard.ts';
import { ReverseIndex } from './reverse-index.ts';
import { UnlistedInputs } from './unlisted.ts';

/** One evaluation of the script, kept in memory: its scheduler, and which tasks a change can concern. */
export class LiveBuild implements SchedulerHooks {
  readonly watching = true;
  readonly scheduler: Scheduler;
  readonly reach: ReverseIndex;
  private readonly unlisted: UnlistedInputs;
  private readonly guard = new LoopGuard();

  constructor(
    { scope, tasks, goals }: Evaluation,
    private readonly crew: RunningJobs,
    inbox: EventQueue,
    startedAt: number,
    readonly onIdle: () => void,
    readonly onWake: () => void,
  ) {
    sweep(scope, tasks);
    this.scheduler = new Scheduler(scope, crew, tasks, goals, this, startedAt);
    const lookAgain = (path: string): void => inbox.onEvent(path, false);
    this.reach = new ReverseIndex(scope, inbox.folders, inbox.recheck, lookAgain);
    this.unlisted = new UnlistedInputs(this.scheduler, this.reach, lookAgain);
    for (const id of crew.failures.keys()) if (!this.scheduler.byId.has(id)) crew.failures.delete(id);
  }

  start(): void {
    const { scheduler, reach, crew } = this;
    for (const task of scheduler.failUnstartable()) reach.learn(task);
    for (const job of crew.jobs.values()) reach.learn(scheduler.taskOf(job) as Task);
    scheduler.advance();
  }

  onTaskChecked(task: Task, job?: Job): void {
    this.reach.learn(task, job);
    this.unlisted.afterFailure(task);
    if (job) this.guard.afterRun(this.scheduler, task, job);
  }

  isSource(path: string): boolean {
    return this.reach.knows(path) && !this.scheduler.scope.graph.files.get(path).generated;
  }

  changes(hints: ChangeSet): Changes {
    return findChanges(this.scheduler, this.reach, this.unlisted, hints);
  }

  /** Takes in the records of another tsbuild, and returns the tasks that it left undone. */
  catchUp(): readonly Task[] {
    const { scheduler, crew } = this;
    for (const id of crew.failures.keys()) {
      if (scheduler.scope.records.get(id)?.outcome === Outcome.passed) crew.failures.delete(id);
    }
    for (const task of scheduler.states.tasks) this.reach.learn(task);
    return this.changes(Object.assign(new ChangeSet(), { everything: true })).tasks;
  }

  rebuild(tasks: readonly Task[]): void {
    for (const task of tasks) this.scheduler.invalidate(task);
    this.scheduler.advance();
  }

  /** Releases its machines, once nothing of it runs any more. */
  async retire(): Promise<void> {
    const { scope } = this.scheduler;
    await this.crew.outlive(scope);
    await scope.context.close(scope.events);
  }
}
