import { clock } from '../base/clock.ts';
import { BuildError } from '../base/errors.ts';
import { explainDiskError } from '../base/system-errors.ts';
import { Engine } from '../engine/engine.ts';
import { chooseGoals } from '../engine/goals.ts';
import { type Overrides, projectOf } from '../engine/project.ts';
import type { Configured, Settings } from '../engine/settings.ts';
import type { EventBus } from '../events/event-bus.ts';
import { tryStat } from '../fs/operations.ts';
import { chainName } from '../graph/names.ts';
import { isCurrent } from '../loader/compiled.ts';
import type { OwnModules } from '../loader/evaluate.ts';
import type { ScriptPlace } from '../loader/find.ts';
import { Script } from '../loader/load.ts';
import { relative } from '../os/paths.ts';
import { sweep } from '../outputs/sweep.ts';
import type { Planner } from '../plan/planner.ts';
import type { Job } from '../run/job.ts';
import type { Configuration } from '../script/registry.ts';
import type { ChangeSet } from './change-set.ts';
import { EventQueue } from './event-queue.ts';
import { Loading, type OnEvaluating, Overtaken } from './loading.ts';
import { ReloadGuard } from './read-watch.ts';
import { Rounds } from './rounds.ts';
import { RunHistory } from './run-history.ts';
import { ScriptWatch } from './script-watch.ts';
import { WatchedBuild } from './watched-build.ts';

/** Work starts at once, but a round stays open this long after a change, so that a burst of changes makes one round. */
const LINGER_MS = 30;

interface WatchOptions {
  readonly modules: OwnModules;
  readonly poll: number | undefined;
  readonly onEvaluating: OnEvaluating;
  /** Whether Enter calls `rebuild`. */
  readonly hasKeys: boolean;
  readonly overrides?: Overrides;
  /** Gives the settings that follow from each evaluation's `configure()`. */
  readonly configure?: (configuration: Configuration) => Configured;
}

/** Builds, then keeps the targets up to date until the signal aborts. Errors come as events. */
export function watch(
  place: ScriptPlace,
  settings: Settings,
  events: EventBus,
  options: WatchOptions,
): { readonly done: Promise<void>; rebuild(): void } {
  const watcher = new Watcher(place, settings, events, options);
  return { done: watcher.run(), rebuild: () => watcher.rebuild() };
}

class Watcher {
  private readonly engine: Engine;
  private readonly loading: Loading;
  private readonly queue: EventQueue;
  private readonly rounds: Rounds;
  private readonly history = new RunHistory();
  private readonly guard = new ReloadGuard();
  /** The build of the last evaluation that succeeded. It is halted while the script is broken. */
  private current: WatchedBuild | undefined;
  private script: ScriptWatch | undefined;
  /** Earlier builds that have yet to release their machines. */
  private readonly closing = new Set<Promise<void>>();
  /** The jobs that the user has been told the watcher waits for. */
  private readonly overdue = new WeakSet<Job>();
  private mustReload = true;
  private rootInode: number | undefined;
  private idle = false;
  private changedAt = -Infinity;
  /** The next evaluation is a retry of a broken script, after a change to a file that it is not known to read. */
  private retrying = false;
  private resume = (): void => {};

  constructor(
    private readonly place: ScriptPlace,
    private settings: Settings,
    private readonly events: EventBus,
    private readonly options: WatchOptions,
  ) {
    const { modules, poll, onEvaluating, hasKeys } = options;
    this.engine = new Engine(place.root, events, settings.jobs);
    this.engine.running.onOverdue = (job) => {
      this.overdue.add(job);
      const chain = chainName(job.graph, job.task.chain);
      events.say(`"${chain}" is out of date, and is left to finish first${hasKeys ? '; Enter ends it now' : ''}`);
    };
    this.loading = new Loading(modules, onEvaluating);
    this.rounds = new Rounds(place.root, events);
    this.queue = new EventQueue(place.root, poll, events, this);
  }

  async run(): Promise<void> {
    const { signal } = this.settings;
    const { running, state } = this.engine;
    signal.addEventListener('abort', () => {
      this.current?.build.scheduler.halt();
      for (const job of running.all()) job.cancel(signal.reason);
      this.wake();
    });
    try {
      while (!signal.aborted) await this.turn().catch((error) => this.report(error));
    } finally {
      await running.cancelAndWait(running.all(), signal.reason);
      await Promise.all([...this.closing, this.current?.build.close(), this.queue.close()]);
      this.rounds.end(this.current, true);
      state.close();
    }
  }

  /** Evaluates the script afresh, looks at every file, tries again what has failed, and ends overdue jobs. */
  rebuild(): void {
    for (const job of this.engine.running.all()) if (this.overdue.has(job)) job.cancel();
    this.history.failures.clear();
    this.script = undefined;
    this.retrying = false;
    this.mustReload = true;
    this.wake();
  }

  wake(): void {
    this.resume();
  }

  openRound(): void {
    this.idle = false;
    if (this.current) this.rounds.begin(this.current.build);
  }

  /** Whether a change at this path can matter. While the script is broken, any can. */
  knows(path: string): boolean {
    const { script, current } = this;
    return script?.error !== undefined || script?.knows(path) === true || current?.index.knows(path) === true;
  }

  isSource(path: string): boolean {
    const { script, current } = this;
    if (script?.knows(path)) return true;
    return current?.index.knows(path) === true && !current.build.planner.graph.files.get(path).generated;
  }

  /** Does the next thing that is due, or sleeps until there is one. */
  private async turn(): Promise<void> {
    const { queue, current } = this;
    if (this.mustReload) return this.reload();
    if (current?.build.maps?.outdated) return current.build.redeclare((planner) => this.replaceBuild(planner, clock()));
    if (queue.folders.starting > 0 && !queue.hasPaths) return this.sleep();
    if (!queue.empty) return queue.midSave ? this.sleep(5) : this.respond(queue.take());
    if (this.idle || current?.build.scheduler.idle === false) return this.sleep();
    const quiet = clock() - this.changedAt;
    if (quiet < LINGER_MS) return this.sleep(LINGER_MS - quiet);
    if (this.reloadsForReads()) return;
    this.guard.reset();
    this.idle = true;
    if (this.rounds.open) this.settings = { ...this.settings, force: false };
    this.rounds.end(current, false);
    try {
      this.engine.state.leave();
    } finally {
      this.events.emit({ type: 'watch-idle' });
    }
    current?.build.scheduler.queue.reprioritize();
  }

  /** Waits for a wake-up, and then for the file events that came with it. */
  private async sleep(most?: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.resume = resolve;
      if (most !== undefined) timer = setTimeout(resolve, most);
    });
    clearTimeout(timer);
    await new Promise((resolve) => setImmediate(resolve));
  }

  private async respond(changes: ChangeSet): Promise<void> {
    const { script, current } = this;
    // Only an evaluation takes the process into a new root, and a build would make a missing one again.
    const scriptChanges =
      script?.changes(changes) ?? this.changedReads(changes) ?? (this.rootWasReplaced() ? [] : undefined);
    if (scriptChanges) {
      this.mustReload = true;
      this.retrying = scriptChanges.length === 0 && script?.error !== undefined;
      return this.noteChange(scriptChanges);
    }
    // A pattern may reach into new folders and match nothing yet.
    if (changes.folders.size > 0 || [...changes.paths.values()].includes(true))
      for (const folder of script?.folders() ?? []) this.queue.folders.want(folder);
    if (!current || script?.error) return;
    const affected = current.affectedBy(changes);
    if (affected.tasks.length === 0) return;
    this.idle = false;
    // Another tsbuild may have been at work, and have done all of it.
    const tasks = (await this.engine.lock(this.settings.signal)) ? current.catchUp() : affected.tasks;
    if (tasks.length === 0) return;
    if (affected.paths.some((path) => this.isSource(path) && !script?.knows(path))) this.guard.reset();
    this.noteChange(affected.paths);
    this.openRound();
    current.rebuild(tasks);
  }

  /** During a build, a step may be halfway through writing what the script read. `reloadsForReads` looks afterwards. */
  private changedReads(changes: ChangeSet): string[] | undefined {
    const paths = this.idle ? this.script?.reads.takeChanged(changes) : undefined;
    return paths?.length ? paths : undefined;
  }

  /** At the end of a build: has the script evaluated again if what it read has changed meanwhile, and says whether. */
  private reloadsForReads(): boolean {
    const { script, current } = this;
    const changed = script?.reads.takeChanged() ?? [];
    const graph = current?.build.planner.graph;
    const paths = changed.filter((path) => this.guard.allows(path, graph?.files.get(path).generated === true));
    if (paths.length > 0) {
      this.mustReload = true;
      this.retrying = script?.error !== undefined;
      this.noteChange(paths);
    } else if (changed[0] !== undefined) {
      const name = relative(this.place.root, changed[0]) || '.';
      this.events.warn(`the script reads ${name}, which changes in every build, so it is not evaluated again for that`);
    }
    return paths.length > 0;
  }

  private rootWasReplaced(): boolean {
    return tryStat(this.place.root)?.ino !== this.rootInode;
  }

  /** Steps that ran in the old root may have failed for that alone, so they are tried again. */
  private async leaveOldRoot(): Promise<void> {
    const { running } = this.engine;
    await running.letFinish([...running.jobs.values()]);
    this.history.failures.clear();
    this.rootInode = tryStat(this.place.root)?.ino;
  }

  private noteChange(paths: readonly string[]): void {
    this.changedAt = clock();
    this.rounds.emitChange(paths);
  }

  private async reload(): Promise<void> {
    const startedAt = clock();
    const begunAt = Date.now();
    const { retrying, queue } = this;
    const script = new Script(this.place);
    const before = this.script?.error;
    let error: BuildError | undefined;
    this.mustReload = false;
    this.current?.build.scheduler.halt();
    try {
      if (this.rootWasReplaced()) await this.leaveOldRoot();
      const planner = await this.evaluate(script);
      sweep(planner, this.engine.trash);
      this.replaceBuild(planner, startedAt);
    } catch (thrown) {
      if (thrown instanceof Overtaken) {
        this.mustReload = true;
        return;
      }
      const explained = explainDiskError(thrown);
      if (!(explained instanceof BuildError)) throw explained;
      error = explained;
    }
    // A retry that ends in the same error is not reported again.
    const isNew = error?.message !== before?.message || error?.location !== before?.location || !retrying;
    if (error && isNew && !this.settings.signal.aborted) {
      this.report(error);
      this.events.say('nothing is built until this is fixed');
    }
    // A script that writes a file and then fails must not set itself off for ever.
    this.script = new ScriptWatch(script, error, retrying && script.ran ? undefined : begunAt);
    for (const path of [...this.script.sources, ...this.script.reads.paths]) queue.recheck.track(path);
    const folders = this.script.folders();
    for (const folder of folders) queue.folders.want(folder);
    if (!error) queue.folders.keepOnly([...folders, ...(this.current?.index.inFolder.keys() ?? [])]);
  }

  /** On success the lock is held, and the jobs that the script no longer wants have ended. */
  private async evaluate(script: Script): Promise<Planner> {
    const { root } = this.place;
    const { signal } = this.settings;
    const { running } = this.engine;
    this.current?.planner.graph.environments.freeze();
    await this.loading.load(script, signal);
    const project = projectOf(script, this.options.overrides);
    const { tasks: goals } = await chooseGoals(project, this.settings, this.events);
    this.settings = { ...this.settings, ...this.options.configure?.(script.registry.configuration) };
    this.engine.slots.setJobs(this.settings.jobs);
    await this.engine.lock(signal);
    const planner = await this.engine.plan(project, goals, this.settings);
    const isWanted = ({ task: { id }, inputs }: Job): boolean => {
      const task = planner.selection.tasks.find((each) => each.id === id);
      return task !== undefined && planner.signature(task).command === inputs?.signature.command;
    };
    const unwanted = [...running.jobs.values()].filter((job) => !isWanted(job));
    await Promise.all([running.letFinish(unwanted), ...running.preparing().map((service) => service.started)]);
    // One of those jobs may have been formatting the script, which was then read half written.
    if (unwanted.length > 0 && !isCurrent(root, script)) throw new Overtaken('the build script changed meanwhile');
    signal.throwIfAborted();
    return planner;
  }

  private replaceBuild(planner: Planner, startedAt: number): void {
    const earlier = this.current?.build;
    if (earlier) {
      earlier.handOver();
      const closed = earlier.close().finally(() => this.closing.delete(closed));
      this.closing.add(closed);
    }
    this.current = new WatchedBuild(this.engine, planner, this.settings, this.history, this.queue, this);
    this.idle = false;
    this.rounds.begin(this.current.build, earlier, startedAt);
    this.current.start();
  }

  private report(thrown: unknown): void {
    if (this.settings.signal.aborted) return;
    const error = this.engine.trash.advise(explainDiskError(thrown));
    if (!(error instanceof BuildError)) throw error;
    this.idle = false;
    this.events.emit({ type: 'failure', error, step: undefined });
  }
}
