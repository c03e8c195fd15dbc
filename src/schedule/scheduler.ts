import { BuildError } from '../base/errors.ts';
import { explainDiskError } from '../base/system-errors.ts';
import type { CacheLookup } from '../cache/lazy-cache.ts';
import type { Progress, Reason } from '../events/events.ts';
import { STATE_FOLDER } from '../fs/operations.ts';
import type { Task } from '../graph/model.ts';
import { stepInfo } from '../graph/names.ts';
import { firstMissing } from '../plan/inputs.ts';
import { FORCED } from '../plan/planner.ts';
import { missingInput, missingPrograms } from '../plan/preflight.ts';
import { acceptTouches } from '../plan/touches.ts';
import { type Failure, Job, type TaskResult } from '../run/job.ts';
import type { Scope } from '../run/scope.ts';
import type { Service } from '../run/service.ts';
import { stepError } from '../run/step-run.ts';
import { Outcome, TaskRecord } from '../state/record.ts';
import { BuildStats } from './build-stats.ts';
import { ReadyQueue } from './ready-queue.ts';
import type { JobListener, RunningJobs } from './running-jobs.ts';
import { ServiceManager } from './service-manager.ts';
import type { Slot } from './slots.ts';
import { State, TaskStates } from './task-states.ts';

/** A step may be the one that removes its own output's folder. */
const MOST_RETRIES = 2;

/** How a scheduler's owner follows it. */
export interface SchedulerHooks {
  /** Whether failures are shown at once and stand until their inputs change, as under `--watch`. */
  readonly watching: boolean;
  /** Nothing is running or can start. Services may be up. */
  onIdle(): void;
  /** Stale tasks are about to be queued. */
  beforeWork?(): void;
  /** A task has been planned, or its job has ended, so more may be known of what it reads. */
  onTaskChecked?(task: Task, job?: Job): void;
  /** Something happened that was not asked for, while at rest: a round must begin. */
  onWake?(): void;
}

/** Takes each selected task from waiting to done: plans it once its producers have finished, and runs it if it is stale. */
export class Scheduler implements JobListener {
  readonly states: TaskStates;
  readonly services: ServiceManager;
  readonly queue: ReadyQueue;
  stats: BuildStats;
  /** Treats every task as stale, once. */
  force: boolean;
  /** No further step starts. */
  halted = false;
  /** Filled only under `--watch`. */
  readonly byId = new Map<string, Task>();
  /** Running tasks that must be planned again when they end. */
  private readonly invalidatedWhileRunning = new Set<Task>();
  /** Tasks whose outputs no later step has been started on since they last ran. */
  private readonly remade = new Set<Task>();
  private waits = 0;
  private regaining: Promise<void> | undefined;
  private advancing = false;

  constructor(
    readonly scope: Scope,
    readonly running: RunningJobs,
    tasks: readonly Task[],
    goals: readonly Task[],
    private readonly hooks: SchedulerHooks,
    startedAt: number,
  ) {
    this.states = new TaskStates(scope.graph.tasks, tasks);
    this.stats = new BuildStats(scope, this.states, startedAt);
    this.services = new ServiceManager(this, goals);
    this.queue = new ReadyQueue(scope, this.states, (...granted) => this.start(...granted));
    this.force = scope.settings.force;
    running.listener = this;
    if (hooks.watching) for (const task of tasks) this.byId.set(task.id, task);
    for (const job of running.jobs.values()) {
      const task = this.byId.get(job.task.id);
      if (task) this.states.set(task, State.running);
    }
  }

  /** This evaluation's task for a job, which an earlier one may have started. */
  taskOf(job: Job): Task | undefined {
    return job.scope === this.scope ? job.task : this.byId.get(job.task.id);
  }

  /** The tasks whose failures stand. */
  get failing(): Task[] {
    return this.running.failures.size === 0
      ? []
      : this.states.tasks.filter((task) => this.running.failures.has(task.id));
  }

  progress(): Progress {
    const now = Date.now();
    return this.stats.progress(
      [...this.running.jobs.values()].map((job) => [job.task, now - (job.inputs?.startedAt ?? now)]),
    );
  }

  /** Plans all that is free, and starts what there is room for. */
  advance(): void {
    if (this.advancing) return;
    this.advancing = true;
    for (let task = this.states.next(); task; task = this.states.next()) {
      try {
        this.plan(task);
      } catch (error) {
        this.failWith(task, error);
      }
      this.hooks.onTaskChecked?.(task);
    }
    if (this.queue.hasUnranked) this.hooks.beforeWork?.();
    this.queue.submit();
    this.advancing = false;
    this.services.stopUnused();
    this.running.slots.dispatch();
    if (this.idle) this.hooks.onIdle();
  }

  get idle(): boolean {
    // An interrupt does not wait for a machine to say who it is: that may be pulling an image.
    const waits = this.scope.settings.signal.aborted ? 0 : this.waits;
    return this.queue.size + this.running.jobs.size + waits === 0;
  }

  /** Has the task planned again, with all that depends on it. */
  invalidate(start: Task): void {
    this.states.invalidate(start, (task) => {
      if (this.states.state(task) === State.running) this.invalidatedWhileRunning.add(task);
      else this.queue.withdraw(task);
    });
  }

  /** Lets running steps finish, and starts no more. */
  halt(): void {
    this.halted = true;
    this.queue.clear();
  }

  fail(task: Task, failure: Failure, baseline?: TaskRecord, startedAt = Date.now()): void {
    this.invalidate(task);
    this.states.set(task, State.failed);
    this.running.failures.set(task.id, { error: failure.error, startedAt, since: Date.now(), baseline });
    this.stats.noteFailure(task, failure);
    if (this.hooks.watching) this.stats.emitFailures();
    else if (!this.scope.settings.keepGoing) this.halt();
  }

  /** Fails every task whose program is not installed, so that all are told together, and returns those. */
  failUnstartable(): Task[] {
    const { graph } = this.scope;
    return missingPrograms(graph).map(({ task, step, error }) => {
      this.fail(task, { error, step: stepInfo(graph, task, step) });
      return task;
    });
  }

  /** Whether the task has failed, and nothing has changed for it since. */
  failureStands(task: Task): boolean {
    const baseline = this.running.failures.get(task.id)?.baseline;
    return baseline !== undefined && !this.scope.planner.changeSince(baseline, task);
  }

  /** Keeps the task busy until `work` settles, then has it planned again. */
  wait(task: Task, work: Promise<unknown>): void {
    this.waits++;
    this.states.set(task, State.running);
    const resume = (failed: boolean, error?: unknown): void => {
      this.waits--;
      this.invalidatedWhileRunning.delete(task);
      if (this.running.listener !== this || this.scope.settings.signal.aborted) return;
      if (this.states.state(task) === State.running) this.states.set(task, State.waiting);
      if (failed && !this.halted) this.failWith(task, error);
      this.advance();
    };
    work.then(
      () => resume(false),
      (error) => resume(true, error),
    );
  }

  jobEnded(job: Job, ending: TaskResult): void {
    const task = this.taskOf(job);
    if (task) {
      this.settle(task, job, ending);
      this.hooks.onTaskChecked?.(task, job);
    } else if (ending.status === 'failed') ending.failure.capture?.discard();
    this.advance();
  }

  serviceEnded(service: Service, ending: TaskResult): void {
    const task = this.taskOf(service.job);
    if (!task || ending.status !== 'failed') return;
    this.hooks.onWake?.();
    this.fail(task, ending.failure, service.job.inputs?.asRecord());
    this.advance();
  }

  private settle(task: Task, job: Job, ending: TaskResult): void {
    const { states: board, stats: round, hooks: driver } = this;
    const inherited = job.scope !== this.scope;
    const doubted =
      this.invalidatedWhileRunning.delete(task) ||
      inherited ||
      (driver.watching && job.inputs?.disturbance !== undefined);
    if (inherited)
      for (const file of this.scope.graph.files.all())
        if (this.scope.graph.outputs.producerOf(file) === task) file.invalidate();
    board.set(task, State.waiting);
    if (this.running.stateLoss.callsOff(job, ending)) return this.callOff(task, ending);

    if (ending.status === 'ran' || ending.status === 'restored') {
      round.noteWork(task, ending.status);
      if (task.editors.length > 0) this.remade.add(task);
      this.running.guesses.delete(task.id);
      if (!doubted) board.finish(task);
      return;
    }
    round.notePartly(task, job.passed);
    if (ending.status !== 'failed') return;
    const record = this.scope.records.get(task.id);
    this.fail(task, ending.failure, record?.outcome === Outcome.failed ? record : undefined, job.inputs?.startedAt);
    if (doubted) this.invalidate(task);
  }

  /** Has the task run again, after a fresh look at all that it depends on. */
  private callOff(task: Task, ending: TaskResult): void {
    const { records, graph, events } = this.scope;
    const record = records.get(task.id);
    events.warn(`${STATE_FOLDER} was removed during the build, so the steps that this may have upset run again`);
    this.stats.notePartly(task, 0);
    if (ending.status === 'failed') ending.failure.capture?.discard();
    try {
      if (record) records.put(TaskRecord.of({ ...record.fields(), outcome: Outcome.cancelled }));
    } catch (error) {
      return this.failWith(task, error);
    }
    for (const file of graph.files.all()) file.invalidate();
    const needed = new Set(task.deps);
    for (const each of needed) for (const dep of each.deps ?? []) needed.add(dep);
    for (const each of needed) this.invalidate(each);
  }

  private plan(task: Task): void {
    const { states: board, stats: round, running: crew } = this;
    const { planner, graph, events, context } = this.scope;
    if (task.steps.length === 0) {
      const missing = firstMissing(task, () => false);
      if (missing) throw missingInput(graph, task, missing);
      round.noteGroup(task);
      crew.failures.delete(task.id);
      return board.finish(task);
    }
    const identified = planner.prepare(task, context);
    if (identified) return this.halted ? undefined : this.wait(task, identified);
    if (crew.rewriters.has(task.id)) this.acceptTouches(task);
    if (crew.failures.size > 0) {
      if (this.failureStands(task)) return board.set(task, State.failed);
      if (crew.failures.get(task.id)?.baseline) crew.guesses.delete(task.id);
      crew.failures.delete(task.id);
    }
    if (task.service) {
      const preparing = crew.preparing().find(({ job }) => job.task.id === task.id);
      return preparing ? this.wait(task, preparing.started) : this.services.plan(task);
    }
    const fresh = !round.hasWorked(task);
    const present = planner.signature(task);
    const reason = (fresh && (this.force ? FORCED : planner.whyAlways(task))) || planner.whyStale(task, present);
    if (!reason) {
      if (fresh && events.wantsSkips)
        for (const step of task.steps) events.emit({ type: 'step-skip', step: stepInfo(graph, task, step) });
      return board.finish(task);
    }
    if (this.halted) return;
    // An edit in place cannot be repeated on its own result. Under --watch, the file's producer was planned long ago.
    const producers = this.hooks.watching ? task.handed.map((file) => file.producer as Task) : [];
    const producer = producers.find((each) => !this.remade.has(each) && planner.whyEditAgain(each));
    if (producer) return this.invalidate(producer);
    // Order holds both ways: a later step may be reading this one's output, or rewriting the same sources.
    const later = this.runningAfter(task);
    if (later.length > 0) return this.wait(task, crew.letFinish(later));
    const starting = this.services.startFor(task);
    if (starting) return this.wait(task, starting);
    this.queue.add(task, reason);
  }

  /** The running jobs that depend on the task, however indirectly. */
  private runningAfter(task: Task): Job[] {
    return [...this.running.jobs.values()].filter((job) => {
      const running = this.taskOf(job);
      return running !== undefined && this.states.awaits(running, task);
    });
  }

  private acceptTouches(task: Task): void {
    const { records, graph } = this.scope;
    const record = records.get(task.id);
    if (record && acceptTouches(record, graph.files)) records.amend(record);
  }

  private start(task: Task, seat: Slot, reason: Reason, ticket?: CacheLookup): void {
    const { running: crew, states: board } = this;
    const regaining = this.regainLock();
    if (regaining) {
      crew.slots.release(seat);
      return this.wait(task, regaining);
    }
    board.set(task, State.running);
    for (const file of task.handed) this.remade.delete(file.producer as Task);
    const after = this.stats.stepsBefore(task);
    const forgiveTouch = crew.touchy.has(task.id);
    const mayRetry = this.hooks.watching && (crew.upsets.get(task.id) ?? 0) < MOST_RETRIES;
    const halted = (): boolean => this.halted && crew.listener === this;
    crew.startJob(new Job(this.scope, task, seat, { reason, after, forgiveTouch, mayRetry, ticket, halted }));
  }

  /** If the lock went to another build: a promise for its return, by when that build may have changed any file. */
  private regainLock(): Promise<void> | undefined {
    const { journal, graph } = this.scope;
    try {
      this.regaining ??= journal
        .regainLock()
        ?.then(() => {
          for (const file of graph.files.all()) file.invalidate();
        })
        .finally(() => {
          this.regaining = undefined;
        });
      return this.regaining;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Fails the task for what was thrown outside any job. */
  failWith(task: Task, thrown: unknown): void {
    const [step] = task.steps;
    const explained = explainDiskError(thrown);
    const ours = explained instanceof BuildError && (!step || explained.name === 'ScriptError');
    const error =
      ours || !step ? this.scope.graph.blame(task.chain, explained) : stepError(this.scope, task, step, thrown);
    this.fail(task, { error, step: step && stepInfo(this.scope.graph, task, step) });
  }
}
