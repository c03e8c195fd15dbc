import { ScriptError } from '../base/errors.ts';
import { explainDiskError, messageOf } from '../base/system-errors.ts';
import type { Cache } from '../cache/cache.ts';
import type { CacheLookup, CacheSettings } from '../cache/types.ts';
import type { Reason } from '../events/events.ts';
import type { Step, Task } from '../graph/model.ts';
import { stepInfo } from '../graph/names.ts';
import { isProgramPath } from '../os/path-search.ts';
import { comeBack, findComeBack } from '../outputs/come-back.ts';
import { sweep } from '../outputs/sweep.ts';
import { isTraced } from '../plan/discover.ts';
import type { InputSnapshot } from '../plan/input-snapshot.ts';
import { firstMissing } from '../plan/inputs.ts';
import type { Planner } from '../plan/planner.ts';
import { missingInput, missingPrograms } from '../plan/preflight.ts';
import { CommandHost } from '../run/host.ts';
import { Job, type JobOptions, type RetryOptions } from '../run/job.ts';
import type { Service } from '../run/service.ts';
import { stepError } from '../run/step-fault.ts';
import type { Decision, Failure, LastRun, Runner, TaskResult } from '../schedule/runner.ts';
import { Scheduler, type SchedulerHooks } from '../schedule/scheduler.ts';
import type { Slot } from '../schedule/slots.ts';
import { Outcome } from '../state/record.ts';
import { BuildReport } from './build-report.ts';
import { DiscoveredOrder } from './discovered-order.ts';
import type { Engine } from './engine.ts';
import { judgeResult } from './job-results.ts';
import { MachineContext } from './machine-context.ts';
import { MapTasks } from './map-tasks.ts';
import { checkMade } from './only.ts';
import { ServiceManager } from './service-manager.ts';
import type { Settings } from './settings.ts';

const DONE: Decision = { kind: 'done' };
const LATER: Decision = { kind: 'later' };

/** What a single build and `--watch` do differently. */
export interface BuildPolicy extends SchedulerHooks {
  /** Is asked first about each task. It returns undefined to leave the decision to the planner. */
  beforePlan?(task: Task): Decision | undefined;
  /** Is asked about a stale task. False means that it cannot run yet, and will be planned again. */
  mayRun?(task: Task): boolean;
  /** The matches of a map have changed, so `redeclare` must be called. */
  onOutdated(): void;
  /** Is called as a task starts. */
  beforeJob?(task: Task): RetryOptions;
  /** Is called with the result of a job or a failed service, before the scheduler gets it. */
  afterJob?(task: Task, job: Job, result: TaskResult): void;
}

/** A real build of one selection. It is the scheduler's runner: it asks the planner and the cache, and starts jobs. */
export class Build implements Runner<CacheLookup> {
  readonly scheduler: Scheduler<CacheLookup>;
  readonly services: ServiceManager;
  readonly report: BuildReport;
  /** Undefined if the script has no `glob().map()`. */
  readonly maps: MapTasks | undefined;
  readonly lookUp: Runner<CacheLookup>['lookUp'];
  /** Treats every task as stale, once. */
  force: boolean;
  private readonly machines: MachineContext;
  private readonly host: CommandHost;
  private readonly order: DiscoveredOrder;
  private cache: Promise<Cache | undefined> | undefined;
  private byId: Map<string, Task> | undefined;
  private relocking: Promise<void> | undefined;
  /** A later build has taken over the running jobs. */
  private replaced = false;

  constructor(
    readonly engine: Engine,
    readonly planner: Planner,
    private readonly settings: Settings,
    private readonly policy: BuildPolicy,
  ) {
    const { slots, running, state } = engine;
    const { cache, signal } = settings;
    this.force = settings.force;
    this.machines = new MachineContext(planner.graph.root, state.journal.recoverable ? state.journal : undefined);
    this.machines.defer(async () => (await this.cache)?.close());
    this.host = new CommandHost(this.machines, slots, settings, planner.records, engine.liveOutput);
    this.lookUp =
      cache && (async (task, { kind }, wanted) => (await this.openCache(cache))?.ask(task, kind !== 'forced', wanted));
    const hooks: SchedulerHooks = {
      onIdle: () => (this.maps?.release() ? this.scheduler.advance() : policy.onIdle()),
      onFailure: (task, failure) => policy.onFailure?.(task, failure),
      onTaskChecked: (task) => policy.onTaskChecked?.(task),
      onPlanned: (hasWork) => {
        policy.onPlanned?.(hasWork);
        this.services.stopUnused((job) => this.taskOf(job));
      },
    };
    this.scheduler = new Scheduler(planner.selection, this, slots, hooks, signal);
    if (planner.graph.maps.size > 0) this.maps = new MapTasks(planner, this.scheduler, () => policy.onOutdated());
    this.report = new BuildReport(engine, planner.graph, this.scheduler, this);
    this.order = new DiscoveredOrder(planner, this.scheduler);
    this.services = new ServiceManager(this.scheduler, planner, running, slots, (task, options) =>
      this.createJob(task, options),
    );
    running.onServiceEnd = (service, result) => this.serviceEnded(service, result);
    for (const job of running.jobs.values()) {
      const task = this.taskOf(job);
      if (task) this.scheduler.follow(task, this.resultOf(task, job));
    }
  }

  plan(task: Task): Decision {
    const { planner, scheduler } = this;
    const { graph } = planner;
    const { running, retries, trash } = this.engine;
    this.settings.shortcut?.beforePlan(task);
    const preparing = planner.prepare(task, this.machines);
    if (preparing) return scheduler.halted ? LATER : { kind: 'wait', until: preparing };
    const decided = this.policy.beforePlan?.(task);
    if (decided) return decided;
    if (task.service) return this.services.plan(task, this.settings.signal.aborted);
    if (task.steps.length === 0) {
      const map = graph.maps.get(task);
      if (map && this.maps) return this.maps.plan(task, map);
      const missing = firstMissing(task, () => false);
      if (missing && this.maps?.holds(task)) return LATER;
      if (missing) throw missingInput(graph, task, missing);
      return DONE;
    }
    const hasRun = scheduler.stats.hasWorked(task);
    const reason = retries.reasonFor(task) ?? (hasRun ? planner.whyStale(task) : planner.whyRun(task, this.force));
    if (!reason) return hasRun ? DONE : this.upToDate(task);
    if (scheduler.halted || this.maps?.holds(task) || this.policy.mayRun?.(task) === false) return LATER;
    // A running task that depends on this one may be reading its output, or rewriting the same sources.
    const dependants = [...running.jobs.values()].filter((job) =>
      scheduler.states.awaits(this.taskOf(job) ?? task, task),
    );
    if (dependants.length > 0) return { kind: 'wait', until: running.letFinish(dependants) };
    const found = reason.kind === 'forced' ? undefined : findComeBack(planner, task, trash);
    if (found) {
      comeBack(planner, task, found, trash);
      return this.plan(task);
    }
    if (this.settings.only) checkMade(planner, task);
    const until = this.services.startFor(task);
    return until ? { kind: 'wait', until } : { kind: 'run', reason };
  }

  async run(task: Task, reason: Reason, slot: Slot, lookup: CacheLookup | undefined): Promise<TaskResult> {
    const { running, slots, stateLoss, retries } = this.engine;
    const relocking = this.regainLock();
    if (relocking) {
      slots.release(slot);
      await relocking;
      return { status: 'cancelled', passed: 0 };
    }
    if (lookup && task.steps.some(isTraced) && this.order.beforeRun(task, lookup.expectedReads)) {
      slots.release(slot);
      return { status: 'cancelled', passed: 0 };
    }
    this.report.tellOfUntraced(task);
    const after = this.scheduler.stats.stepsBefore(task);
    const cameTooEarly = (inputs: InputSnapshot): boolean => !this.replaced && this.order.afterRun(inputs);
    const isRetry = retries.reasonFor(task) !== undefined;
    const job = this.createJob(task, {
      ...this.policy.beforeJob?.(task),
      reason,
      isRetry,
      after,
      slot,
      lookup,
      cameTooEarly,
    });
    stateLoss.noteStart(job);
    retries.noteStart(job);
    running.start(job);
    return this.resultOf(task, job);
  }

  explain(task: Task, thrown: unknown): Failure {
    const { graph } = this.planner;
    const [step] = task.steps;
    const explained = explainDiskError(thrown);
    const isScripts = explained instanceof ScriptError;
    const error = isScripts || !step ? graph.blame(task.chain, explained) : stepError(graph, task, step, thrown);
    return { error, step: step && stepInfo(graph, task, step) };
  }

  memoryOf(task: Task): number {
    return this.engine.memory.of(task);
  }

  lastRun(task: Task): LastRun | undefined {
    const record = this.planner.records.get(task.id);
    return record && { duration: record.duration, failed: record.outcome === Outcome.failed };
  }

  /** The selected task with this id. */
  taskById(id: string): Task | undefined {
    const { tasks } = this.planner.selection;
    // A selection can grow.
    if (this.byId?.size !== tasks.length) this.byId = new Map(tasks.map((task) => [task.id, task]));
    return this.byId.get(id);
  }

  /** This build's task for a job, which an earlier build may have started. */
  taskOf(job: Job): Task | undefined {
    return job.host === this.host ? job.task : this.taskById(job.task.id);
  }

  /** Fails every task whose program is not installed, so that all are reported together, and returns those. */
  failUnstartable(): Task[] {
    const { graph, selection } = this.planner;
    // A chain that is yet to be declared may make a program that is named by its path.
    const mayCome = ({ calls }: Step): boolean => calls.some(({ program }) => isProgramPath(String(program)));
    return missingPrograms(graph, selection)
      .filter(({ step }) => !this.maps || !mayCome(step))
      .map(({ task, step, error }) => {
        this.scheduler.fail(task, { error, step: stepInfo(graph, task, step) });
        return task;
      });
  }

  /** For a build whose maps are outdated: removes the outputs of the matches that are gone, and has `takeOver` make the next build. */
  async redeclare(takeOver: (planner: Planner) => void): Promise<void> {
    const { engine, settings } = this;
    await this.maps?.redeclare(engine, settings, this.explain.bind(this), (planner) => {
      sweep(
        planner,
        engine.trash,
        [...engine.running.jobs.values()].map((job) => job.task),
      );
      takeOver(planner);
    });
  }

  /** Leaves the running jobs to a later build. */
  handOver(): void {
    this.replaced = true;
    this.scheduler.abandon();
  }

  /** Waits for the jobs that this build started, then releases its machines and finishes the cache's uploads. */
  async close(): Promise<void> {
    const { running, events } = this.engine;
    await running.waitFor(running.all().filter((job) => job.host === this.host));
    await this.machines.close(events);
  }

  private upToDate(task: Task): Decision {
    this.report.skip(task);
    return DONE;
  }

  private createJob(task: Task, options: Omit<JobOptions, 'signal' | 'halted' | 'trash'>): Job {
    const { signal, beforeCleanup } = this.settings;
    const { state, events, trash } = this.engine;
    const halted = (): boolean => this.scheduler.halted && !this.replaced;
    return new Job(task, this.planner, state.journal, events, this.host, {
      ...options,
      signal,
      halted,
      trash,
      beforeCleanup,
    });
  }

  private async resultOf(task: Task, job: Job): Promise<TaskResult> {
    const result = await this.engine.running.resultOf(job);
    if (this.replaced) return result;
    const outcome = judgeResult(this, task, job, result);
    this.policy.afterJob?.(task, job, outcome);
    return outcome;
  }

  private serviceEnded({ job }: Service, result: TaskResult): void {
    const task = this.taskOf(job);
    if (!task || result.status !== 'failed') return;
    this.policy.afterJob?.(task, job, result);
    this.scheduler.fail(task, result.failure);
    this.scheduler.advance();
  }

  /** If the lock went to another build, returns a promise for its return. That build may have changed any file by then. */
  private regainLock(): Promise<void> | undefined {
    try {
      this.relocking ??= this.engine.state
        .regainLock()
        ?.then(() => {
          for (const file of this.planner.graph.files.all()) file.invalidate();
        })
        .finally(() => {
          this.relocking = undefined;
        });
      return this.relocking;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** The cache's code is loaded only when a task is stale. */
  private openCache(settings: CacheSettings): Promise<Cache | undefined> {
    const { events } = this.engine;
    const { signal, colour } = this.settings;
    this.cache ??= import('../cache/cache.ts')
      .then(({ Cache }) => Cache.open({ planner: this.planner, events, signal, colour }, settings))
      .catch((error) => void events.warn(`the cache is not working: ${messageOf(error)}`));
    return this.cache;
  }
}
