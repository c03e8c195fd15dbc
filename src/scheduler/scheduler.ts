import { STATE_FOLDER } from '../disk/operations.ts';
import { BuildError } from '../errors/errors.ts';
import { explainDiskError } from '../errors/system.ts';
import type { Progress, Reason } from '../events/events.ts';
import type { Task } from '../graph/model.ts';
import { stepInfo } from '../graph/names.ts';
import { firstMissing } from '../planner/inputs.ts';
import { FORCED } from '../planner/planner.ts';
import { missingInput, missingPrograms } from '../planner/preflight.ts';
import { Outcome, TaskRecord } from '../records/record.ts';
import { Backlog } from './backlog.ts';
import { Board, State } from './board.ts';
import type { Ticket } from './cache-desk.ts';
import type { Crew, Foreman } from './crew.ts';
import { type Ending, type Failure, Job } from './job/job.ts';
import type { Scope } from './job/scope.ts';
import { stepError } from './job/step-run.ts';
import { Round } from './round.ts';
import type { Service } from './service.ts';
import { ServiceDesk } from './service-desk.ts';
import type { Seat } from './slots.ts';
import { acceptTouches } from './touches.ts';

/** A step may be the one that removes its own output's folder. */
const MOST_RETRIES = 2;

/** How a scheduler's owner follows it. */
export interface Driver {
  /** Whether failures are shown at once and stand until their inputs change, as under `--watch`. */
  readonly watching: boolean;
  /** Nothing is running or can start. Services may be up. */
  onRest(): void;
  /** Stale tasks are about to be queued. */
  beforeWork?(): void;
  /** A task has been planned, or its job has ended, so more may be known of what it reads. */
  onLook?(task: Task, job?: Job): void;
  /** Something happened that was not asked for, while at rest: a round must begin. */
  onStir?(): void;
}

/** Takes each selected task from waiting to done: plans it once its producers have finished, and runs it if it is stale. */
export class Scheduler implements Foreman {
  readonly board: Board;
  readonly services: ServiceDesk;
  readonly backlog: Backlog;
  round: Round;
  /** Treats every task as stale, once. */
  force: boolean;
  /** No further step starts. */
  halted = false;
  /** Filled only under `--watch`. */
  readonly byId = new Map<string, Task>();
  /** Running tasks that must be planned again when they end. */
  private readonly doubted = new Set<Task>();
  /** Tasks whose outputs no later step has been started on since they last ran. */
  private readonly remade = new Set<Task>();
  private waits = 0;
  private regaining: Promise<void> | undefined;
  private advancing = false;

  constructor(
    readonly scope: Scope,
    readonly crew: Crew,
    tasks: readonly Task[],
    goals: readonly Task[],
    private readonly driver: Driver,
    startedAt: number,
  ) {
    this.board = new Board(scope.graph.tasks, tasks);
    this.round = new Round(scope, this.board, startedAt);
    this.services = new ServiceDesk(this, goals);
    this.backlog = new Backlog(scope, this.board, (...granted) => this.start(...granted));
    this.force = scope.settings.force;
    crew.foreman = this;
    if (driver.watching) for (const task of tasks) this.byId.set(task.id, task);
    for (const job of crew.jobs.values()) {
      const task = this.byId.get(job.task.id);
      if (task) this.board.set(task, State.running);
    }
  }

  /** This evaluation's task for a job, which an earlier one may have started. */
  taskOf(job: Job): Task | undefined {
    return job.scope === this.scope ? job.task : this.byId.get(job.task.id);
  }

  /** The tasks whose failures stand. */
  get failing(): Task[] {
    return this.crew.failures.size === 0 ? [] : this.board.tasks.filter((task) => this.crew.failures.has(task.id));
  }

  progress(): Progress {
    const now = Date.now();
    return this.round.progress(
      [...this.crew.jobs.values()].map((job) => [job.task, now - (job.reading?.startedAt ?? now)]),
    );
  }

  /** Plans all that is free, and starts what there is room for. */
  advance(): void {
    if (this.advancing) return;
    this.advancing = true;
    for (let task = this.board.next(); task; task = this.board.next()) {
      try {
        this.plan(task);
      } catch (error) {
        this.failWith(task, error);
      }
      this.driver.onLook?.(task);
    }
    if (this.backlog.hasNews) this.driver.beforeWork?.();
    this.backlog.submit();
    this.advancing = false;
    this.services.stopUnused();
    this.crew.slots.dispatch();
    if (this.resting) this.driver.onRest();
  }

  get resting(): boolean {
    // An interrupt does not wait for a machine to say who it is: that may be pulling an image.
    const waits = this.scope.settings.signal.aborted ? 0 : this.waits;
    return this.backlog.size + this.crew.jobs.size + waits === 0;
  }

  /** Has the task planned again, with all that depends on it. */
  reopen(start: Task): void {
    this.board.reopen(start, (task) => {
      if (this.board.state(task) === State.running) this.doubted.add(task);
      else this.backlog.withdraw(task);
    });
  }

  /** Lets running steps finish, and starts no more. */
  halt(): void {
    this.halted = true;
    this.backlog.clear();
  }

  fail(task: Task, failure: Failure, baseline?: TaskRecord, startedAt = Date.now()): void {
    this.reopen(task);
    this.board.set(task, State.failed);
    this.crew.failures.set(task.id, { error: failure.error, startedAt, since: Date.now(), baseline });
    this.round.noteFailure(task, failure);
    if (this.driver.watching) this.round.tellFailures();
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
    const baseline = this.crew.failures.get(task.id)?.baseline;
    return baseline !== undefined && !this.scope.planner.changeSince(baseline, task);
  }

  /** Keeps the task busy until `work` settles, then has it planned again. */
  wait(task: Task, work: Promise<unknown>): void {
    this.waits++;
    this.board.set(task, State.running);
    const resume = (failed: boolean, error?: unknown): void => {
      this.waits--;
      this.doubted.delete(task);
      if (this.crew.foreman !== this || this.scope.settings.signal.aborted) return;
      if (this.board.state(task) === State.running) this.board.set(task, State.waiting);
      if (failed && !this.halted) this.failWith(task, error);
      this.advance();
    };
    work.then(
      () => resume(false),
      (error) => resume(true, error),
    );
  }

  jobEnded(job: Job, ending: Ending): void {
    const task = this.taskOf(job);
    if (task) {
      this.settle(task, job, ending);
      this.driver.onLook?.(task, job);
    } else if (ending.status === 'failed') ending.failure.capture?.discard();
    this.advance();
  }

  serviceEnded(service: Service, ending: Ending): void {
    const task = this.taskOf(service.job);
    if (!task || ending.status !== 'failed') return;
    this.driver.onStir?.();
    this.fail(task, ending.failure, service.job.reading?.asRecord());
    this.advance();
  }

  private settle(task: Task, job: Job, ending: Ending): void {
    const { board, round, driver } = this;
    const inherited = job.scope !== this.scope;
    const doubted =
      this.doubted.delete(task) || inherited || (driver.watching && job.reading?.disturbance !== undefined);
    if (inherited)
      for (const file of this.scope.graph.files.all())
        if (this.scope.graph.outputs.makerOf(file) === task) file.forget();
    board.set(task, State.waiting);
    if (this.crew.stateLoss.callsOff(job, ending)) return this.callOff(task, ending);

    if (ending.status === 'ran' || ending.status === 'restored') {
      round.noteWork(task, ending.status);
      if (task.editors.length > 0) this.remade.add(task);
      this.crew.guesses.delete(task.id);
      if (!doubted) board.finish(task);
      return;
    }
    round.notePartly(task, job.passed);
    if (ending.status !== 'failed') return;
    const record = this.scope.records.get(task.id);
    this.fail(task, ending.failure, record?.outcome === Outcome.failed ? record : undefined, job.reading?.startedAt);
    if (doubted) this.reopen(task);
  }

  /** Has the task run again, after a fresh look at all that it depends on. */
  private callOff(task: Task, ending: Ending): void {
    const { records, graph, events } = this.scope;
    const record = records.get(task.id);
    events.warn(`${STATE_FOLDER} was removed during the build, so the steps that this may have upset run again`);
    this.round.notePartly(task, 0);
    if (ending.status === 'failed') ending.failure.capture?.discard();
    try {
      if (record) records.put(TaskRecord.of({ ...record.fields(), outcome: Outcome.cancelled }));
    } catch (error) {
      return this.failWith(task, error);
    }
    for (const file of graph.files.all()) file.forget();
    const needed = new Set(task.deps);
    for (const each of needed) for (const dep of each.deps ?? []) needed.add(dep);
    for (const each of needed) this.reopen(each);
  }

  private plan(task: Task): void {
    const { board, round, crew } = this;
    const { planner, graph, events, context } = this.scope;
    if (task.steps.length === 0) {
      const missing = firstMissing(task, () => false);
      if (missing) throw missingInput(graph, task, missing);
      round.noteGroup(task);
      crew.failures.delete(task.id);
      return board.finish(task);
    }
    const identified = planner.identify(task, context);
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
    const present = planner.present(task);
    const reason = (fresh && (this.force ? FORCED : planner.whyAlways(task))) || planner.whyStale(task, present);
    if (!reason) {
      if (fresh && events.wantsSkips)
        for (const step of task.steps) events.emit({ type: 'step-skip', step: stepInfo(graph, task, step) });
      return board.finish(task);
    }
    if (this.halted) return;
    // An edit in place cannot be repeated on its own result. Under --watch, the file's producer was planned long ago.
    const producers = this.driver.watching ? task.handed.map((file) => file.producer as Task) : [];
    const producer = producers.find((each) => !this.remade.has(each) && planner.whyEditAgain(each));
    if (producer) return this.reopen(producer);
    // Order holds both ways: a later step may be reading this one's output, or rewriting the same sources.
    const later = this.runningAfter(task);
    if (later.length > 0) return this.wait(task, crew.letFinish(later));
    const starting = this.services.startFor(task);
    if (starting) return this.wait(task, starting);
    this.backlog.add(task, reason);
  }

  /** The running jobs that depend on the task, however indirectly. */
  private runningAfter(task: Task): Job[] {
    return [...this.crew.jobs.values()].filter((job) => {
      const running = this.taskOf(job);
      return running !== undefined && this.board.awaits(running, task);
    });
  }

  private acceptTouches(task: Task): void {
    const { records, graph } = this.scope;
    const record = records.get(task.id);
    if (record && acceptTouches(record, graph.files)) records.amend(record);
  }

  private start(task: Task, seat: Seat, reason: Reason, ticket?: Ticket): void {
    const { crew, board } = this;
    const regaining = this.regainLock();
    if (regaining) {
      crew.slots.release(seat);
      return this.wait(task, regaining);
    }
    board.set(task, State.running);
    for (const file of task.handed) this.remade.delete(file.producer as Task);
    const after = this.round.stepsBefore(task);
    const forgiveTouch = crew.touchy.has(task.id);
    const mayRetry = this.driver.watching && (crew.upsets.get(task.id) ?? 0) < MOST_RETRIES;
    const halted = (): boolean => this.halted && crew.foreman === this;
    crew.startJob(new Job(this.scope, task, seat, { reason, after, forgiveTouch, mayRetry, ticket, halted }));
  }

  /** If the lock went to another build: a promise for its return, by when that build may have changed any file. */
  private regainLock(): Promise<void> | undefined {
    const { journal, graph } = this.scope;
    try {
      this.regaining ??= journal
        .regainLock()
        ?.then(() => {
          for (const file of graph.files.all()) file.forget();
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
