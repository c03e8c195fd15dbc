import { clock } from '../base/clock.ts';
import { Build, type BuildPolicy } from '../engine/build.ts';
import type { Engine } from '../engine/engine.ts';
import type { Settings } from '../engine/settings.ts';
import type { Task } from '../graph/model.ts';
import { firstMissing } from '../plan/inputs.ts';
import type { Planner } from '../plan/planner.ts';
import { acceptTouches } from '../plan/stamps.ts';
import type { Job, RetryOptions } from '../run/job.ts';
import type { Decision, Failure, TaskResult } from '../schedule/runner.ts';
import { State } from '../schedule/task-states.ts';
import { Outcome, type TaskRecord } from '../state/record.ts';
import { ChangeSet } from './change-set.ts';
import type { EventQueue } from './event-queue.ts';
import { LoopGuard } from './loop-guard.ts';
import { ReverseIndex } from './reverse-index.ts';
import type { RunHistory } from './run-history.ts';
import { UnlistedInputs } from './unlisted.ts';

/** A step that fails because its output directory was removed is retried this often. It may be removing that itself. */
const MOST_RETRIES = 2;

/** The tasks that some changes affect, and the absolute paths that do so. */
export interface Affected {
  readonly tasks: readonly Task[];
  readonly paths: readonly string[];
}

/** The build of one evaluation of the script, kept in memory. Its failures are shown at once, and kept until their inputs change. */
export class WatchedBuild implements BuildPolicy {
  readonly build: Build;
  readonly index: ReverseIndex;
  /** When the build last had nothing to do. */
  idleAt = clock();
  private readonly unlisted: UnlistedInputs;
  private readonly guard = new LoopGuard();
  /** The jobs that have ended, until the scheduler has taken in their results. */
  private readonly ended = new Map<Task, Job>();
  /** Tasks that have run since a later step was last handed their outputs. */
  private readonly unedited = new Set<Task>();

  constructor(
    engine: Engine,
    readonly planner: Planner,
    settings: Settings,
    private readonly history: RunHistory,
    queue: EventQueue,
    private readonly watcher: { wake(): void; openRound(): void },
  ) {
    const recheck = (path: string): void => queue.onEvent(path, false);
    planner.isWatching = true;
    this.build = new Build(engine, planner, settings, this);
    this.index = new ReverseIndex(planner, queue.folders, queue.recheck, recheck);
    this.unlisted = new UnlistedInputs(planner.graph, history, this.index, recheck);
    for (const id of history.failures.keys()) if (!this.build.taskById(id)) history.failures.delete(id);
  }

  get failing(): Task[] {
    const { failures } = this.history;
    return failures.size === 0 ? [] : this.planner.selection.tasks.filter((task) => failures.has(task.id));
  }

  start(): void {
    const { build, index } = this;
    for (const task of build.failUnstartable()) index.add(task);
    for (const job of build.engine.running.jobs.values()) index.add(build.taskOf(job) as Task);
    build.scheduler.advance();
  }

  /** Asks the planner which of the tasks that the changes may concern are really affected. */
  affectedBy(changes: ChangeSet): Affected {
    const concerned = this.index.follow(changes);
    for (const task of this.failing) {
      const path = this.unlisted.arrival(task, changes);
      if (path !== undefined) concerned.set(task, [path]);
    }
    const tasks = [...concerned.keys()].filter((task) => {
      try {
        return this.isAffected(task);
      } catch {
        // Planning the task again brings the error up where it is reported.
        return true;
      } finally {
        if (this.build.scheduler.states.state(task) === State.done) this.index.addGlobs(task);
      }
    });
    return { tasks, paths: [...new Set(tasks.flatMap((task) => concerned.get(task) ?? []))] };
  }

  /** Takes in the records of another tsbuild, and returns the tasks that it left undone. */
  catchUp(): readonly Task[] {
    const { records, selection } = this.planner;
    const { failures } = this.history;
    for (const id of failures.keys()) if (records.get(id)?.outcome === Outcome.passed) failures.delete(id);
    for (const task of selection.tasks) this.index.add(task);
    return this.affectedBy(Object.assign(new ChangeSet(), { everything: true })).tasks;
  }

  rebuild(tasks: readonly Task[]): void {
    for (const task of tasks) this.build.scheduler.invalidate(task);
    this.build.scheduler.advance();
  }

  beforePlan(task: Task): Decision | undefined {
    const { failures, retriedFor, rewriters } = this.history;
    const record = rewriters.has(task.id) ? this.planner.records.get(task.id) : undefined;
    if (record && acceptTouches(record, this.planner.graph.files)) this.planner.records.amend(record);
    if (this.failureHolds(task)) return { kind: 'failed' };
    if (failures.get(task.id)?.baseline) retriedFor.delete(task.id);
    failures.delete(task.id);
    return undefined;
  }

  /** An edit in place cannot be repeated on its own result, so the file's producer must be planned again first. */
  mayRun(task: Task): boolean {
    const producers = task.handed.map((file) => file.producer as Task);
    const producer = producers.find((each) => !this.unedited.has(each) && this.planner.whyEditAgain(each));
    if (producer) this.build.scheduler.invalidate(producer);
    return producer === undefined;
  }

  beforeJob(task: Task): RetryOptions {
    for (const file of task.handed) this.unedited.delete(file.producer as Task);
    return { mayRetry: (this.history.retryCounts.get(task.id) ?? 0) < MOST_RETRIES };
  }

  afterJob(task: Task, job: Job, result: TaskResult): void {
    const { retryCounts, retriedFor, rewriters } = this.history;
    const { id } = task;
    if (task.service) {
      this.watcher.openRound();
      if (result.status === 'failed') this.keepFailure(task, result.failure, job.inputs?.asRecord());
      return;
    }
    this.ended.set(task, job);
    if (job.outputDirRemoved) retryCounts.set(id, (retryCounts.get(id) ?? 0) + 1);
    else retryCounts.delete(id);
    if (job.inputs?.changedDuringRun === 'mtime') rewriters.add(id);
    // The script may have given the task other inputs since an earlier graph's job started.
    if (job.inputs?.changedDuringRun || job.graph !== this.planner.graph) this.build.scheduler.invalidate(task);
    if (result.status === 'failed') {
      const record = this.planner.records.get(id);
      this.keepFailure(
        task,
        result.failure,
        record?.outcome === Outcome.failed ? record : undefined,
        job.inputs?.startedAt,
      );
    } else if (result.status !== 'cancelled') {
      retriedFor.delete(id);
      if (task.editors.length > 0) this.unedited.add(task);
    }
  }

  onFailure(task: Task, failure: Failure): void {
    if (this.history.failures.get(task.id)?.error !== failure.error) this.keepFailure(task, failure, undefined);
    this.build.report.showFailures();
  }

  onTaskChecked(task: Task): void {
    const job = this.ended.get(task);
    this.ended.delete(task);
    this.index.add(task, job);
    this.unlisted.afterFailure(task);
    if (job)
      this.guard.afterRun(this.build, task, job, (failure, baseline) => this.keepFailure(task, failure, baseline));
  }

  onOutdated(): void {
    this.watcher.wake();
  }

  onIdle(): void {
    this.idleAt = clock();
    this.watcher.wake();
  }

  private keepFailure(task: Task, { error }: Failure, baseline: TaskRecord | undefined, startedAt = Date.now()): void {
    this.history.failures.set(task.id, { error, startedAt, endedAt: Date.now(), baseline });
  }

  /** Whether the task has failed, and nothing has changed for it since. */
  private failureHolds(task: Task): boolean {
    const baseline = this.history.failures.get(task.id)?.baseline;
    return baseline !== undefined && !this.planner.changeSince(baseline, task);
  }

  private isAffected(task: Task): boolean {
    const { scheduler, services, engine } = this.build;
    const state = scheduler.states.state(task);
    const job = engine.running.jobOf(task);
    const map = this.planner.graph.maps.get(task);
    if (map && (state === State.done || state === State.failed)) return this.build.maps?.hasChanged(task, map) === true;
    if (state === State.failed) return !this.failureHolds(task);
    if (task.service)
      return job !== undefined && state !== State.waiting && services.changeSince(job, task) !== undefined;
    if (state === State.running && job) return this.isRunOutdated(task, job);
    // A task that is waiting or queued has yet to look at its files.
    if (state !== State.done) return false;
    return (task.steps.length === 0 ? firstMissing(task, () => false) : this.planner.whyStale(task)) !== undefined;
  }

  /** A running task is planned again when it ends. It counts as affected now only if an input has other content. */
  private isRunOutdated(task: Task, job: Job): boolean {
    this.build.scheduler.invalidate(task);
    // A job of an earlier evaluation has that graph's files, which no event has reached.
    if (job.graph !== this.planner.graph) for (const file of job.inputs?.files ?? []) file.invalidate();
    if (job.cancelled || !job.inputs?.isOutdated()) return false;
    void this.build.engine.running.letFinish([job]);
    return true;
  }
}
