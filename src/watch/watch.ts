import { clock } from '../base/clock.ts';
import { BuildError } from '../base/errors.ts';
import { explainDiskError } from '../base/system-errors.ts';
import type { Settings } from '../engine/settings.ts';
import type { EventBus } from '../events/event-bus.ts';
import { tryStat } from '../fs/operations.ts';
import { chainName } from '../graph/names.ts';
import type { OwnModules } from '../loader/evaluate.ts';
import type { ScriptPlace } from '../loader/find.ts';
import { Script } from '../loader/load.ts';
import type { Job } from '../run/job.ts';
import { RunningJobs } from '../schedule/running-jobs.ts';
import { StateDir } from '../state/state-dir.ts';
import type { ChangeSet } from './change-set.ts';
import { type Evaluation, Evaluator } from './evaluation.ts';
import { EventQueue } from './event-queue.ts';
import { LiveBuild } from './live-build.ts';
import { Loading, type OnEvaluating, Overtaken } from './loading.ts';
import { Rounds } from './rounds.ts';
import { ScriptWatch } from './script-watch.ts';

/** Work starts at once, but a round stays open this long after a change, so that a burst of them makes one round. */
const LINGER_MS = 30;

interface WatchOptions {
  readonly modules: OwnModules;
  readonly poll: number | undefined;
  readonly onEvaluating: OnEvaluating;
  /** Whether Enter calls `rebuild`. */
  readonly hasKeys: boolean;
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
  private readonly workspace: StateDir;
  private readonly crew: RunningJobs;
  private readonly evaluator: Evaluator;
  private readonly inbox: EventQueue;
  private readonly rounds: Rounds;
  /** Of the last evaluation that succeeded. It is halted while the script is broken. */
  private live: LiveBuild | undefined;
  private script: ScriptWatch | undefined;
  private readonly retiring = new Set<Promise<void>>();
  /** The jobs that the user has been told the watcher waits for. */
  private readonly overdue = new WeakSet<Job>();
  private mustReload = true;
  private rootInode: number | undefined;
  private idle = false;
  private changedAt = -Infinity;
  /** The next evaluation is only a guess that some file is what a broken script lacked. */
  private guessing = false;
  private resume = (): void => {};

  constructor(
    private readonly place: ScriptPlace,
    private settings: Settings,
    private readonly events: EventBus,
    { modules, poll, onEvaluating, hasKeys }: WatchOptions,
  ) {
    this.workspace = new StateDir(place.root, events);
    this.crew = new RunningJobs(settings.jobs);
    this.crew.onOverdue = (job) => {
      this.overdue.add(job);
      const chain = chainName(job.scope.graph, job.task.chain);
      events.say(`"${chain}" is out of date, and is left to finish first${hasKeys ? '; Enter ends it now' : ''}`);
    };
    this.evaluator = new Evaluator(events, this.workspace, this.crew, new Loading(modules, onEvaluating));
    this.rounds = new Rounds(place.root, events);
    this.inbox = new EventQueue(place.root, poll, events, this);
  }

  async run(): Promise<void> {
    const { signal } = this.settings;
    signal.addEventListener('abort', () => {
      this.live?.scheduler.halt();
      for (const job of this.crew.all()) job.cancel(signal.reason);
      this.wake();
    });
    try {
      while (!signal.aborted) await this.turn().catch((error) => this.report(error));
    } finally {
      await this.crew.cancelAndWait(this.crew.all(), signal.reason);
      this.retire();
      await Promise.all([...this.retiring, this.inbox.close()]);
      this.rounds.end(this.live?.scheduler, true);
      this.workspace.close();
    }
  }

  /** Evaluates the script afresh, looks at every file, tries again what has failed, and ends overdue jobs. */
  rebuild(): void {
    for (const job of this.crew.all()) if (this.overdue.has(job)) job.cancel();
    this.crew.failures.clear();
    this.script = undefined;
    this.guessing = false;
    this.mustReload = true;
    this.wake();
  }

  wake(): void {
    this.resume();
  }

  knows(path: string): boolean {
    return (
      this.script?.error !== undefined || this.script?.knows(path) === true || this.live?.reach.knows(path) === true
    );
  }

  isSource(path: string): boolean {
    return this.script?.knows(path) === true || this.live?.isSource(path) === true;
  }

  private readonly onRest = (): void => {
    this.rounds.restedAt = clock();
    this.wake();
  };

  private readonly onStir = (): void => {
    this.idle = false;
    if (this.live) this.rounds.begin(this.live.scheduler);
  };

  /** Does the next thing that is due, or sleeps until there is one. */
  private async turn(): Promise<void> {
    const { inbox, live } = this;
    if (this.mustReload) return this.reload();
    if (inbox.folders.starting > 0 && !inbox.hasPaths) return this.sleep();
    if (!inbox.empty) return inbox.midSave ? this.sleep(5) : this.respond(inbox.take());
    if (this.idle || (live && !live.scheduler.idle)) return this.sleep();
    const quiet = clock() - this.changedAt;
    if (quiet < LINGER_MS) return this.sleep(LINGER_MS - quiet);
    this.idle = true;
    if (this.rounds.open) this.settings = { ...this.settings, force: false };
    this.rounds.end(live?.scheduler, false);
    try {
      this.workspace.leave();
    } finally {
      this.events.emit({ type: 'watch-idle' });
    }
    live?.scheduler.queue.reprioritize();
  }

  /** Until a wake-up, and then until the events that came with it are in. */
  private async sleep(most?: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.resume = resolve;
      if (most !== undefined) timer = setTimeout(resolve, most);
    });
    clearTimeout(timer);
    await new Promise((resolve) => setImmediate(resolve));
  }

  private async respond(hints: ChangeSet): Promise<void> {
    const { script, live } = this;
    // After the root is replaced, only an evaluation takes the process into the new one.
    const outdating = script?.changes(hints) ?? (this.rootWasReplaced() ? [] : undefined);
    if (outdating) {
      this.mustReload = true;
      this.guessing = outdating.length === 0 && script?.error !== undefined;
      this.noteChange(outdating);
      return;
    }
    // A pattern may reach into new folders and match nothing yet.
    if (hints.folders.size > 0 || [...hints.paths.values()].includes(true))
      for (const folder of script?.folders() ?? []) this.inbox.folders.want(folder);
    if (!live || script?.error) return;
    const changes = live.changes(hints);
    if (changes.tasks.length === 0) return;
    this.idle = false;
    // Another tsbuild may have been at work, and have done all of it.
    const tasks = (await this.workspace.enter(this.settings.signal)) ? live.catchUp() : changes.tasks;
    if (tasks.length === 0) return;
    this.noteChange(changes.paths);
    this.rounds.begin(live.scheduler);
    live.rebuild(tasks);
  }

  private rootWasReplaced(): boolean {
    const root = tryStat(this.place.root);
    return root !== undefined && root.ino !== this.rootInode;
  }

  private noteChange(paths: readonly string[]): void {
    this.changedAt = clock();
    this.rounds.tell(paths);
  }

  private async reload(): Promise<void> {
    const startedAt = clock();
    const begunAt = Date.now();
    const { guessing } = this;
    const script = new Script(this.place);
    const before = this.script?.error;
    let error: BuildError | undefined;
    this.mustReload = false;
    this.rootInode = tryStat(this.place.root)?.ino;
    this.live?.scheduler.halt();
    try {
      this.adopt(await this.evaluator.evaluate(script, this.settings), startedAt);
    } catch (thrown) {
      if (thrown instanceof Overtaken) {
        this.mustReload = true;
        return;
      }
      const explained = explainDiskError(thrown);
      if (!(explained instanceof BuildError)) throw explained;
      error = explained;
    }
    // Trying again because of some unrelated file is not worth a word.
    const isNews = error?.message !== before?.message || error?.location !== before?.location || !guessing;
    if (error && isNews && !this.settings.signal.aborted) {
      this.report(error);
      this.events.say('nothing is built until this is fixed');
    }
    // A script that writes a file and then fails must not set itself off for ever.
    this.script = new ScriptWatch(script, error, guessing && script.ran ? undefined : begunAt);
    for (const path of this.script.sources) this.inbox.recheck.track(path);
    const folders = this.script.folders();
    for (const folder of folders) this.inbox.folders.want(folder);
    if (!error) this.inbox.folders.keepOnly([...folders, ...(this.live?.reach.inFolder.keys() ?? [])]);
  }

  private adopt(evaluation: Evaluation, startedAt: number): void {
    const earlier = this.live?.scheduler;

    this.retire();
    this.live = new LiveBuild(evaluation, this.crew, this.inbox, startedAt, this.onRest, this.onStir);
    this.idle = false;
    this.rounds.begin(this.live.scheduler, earlier, startedAt);
    this.live.start();
  }

  private retire(): void {
    const released = this.live?.retire();
    if (!released) return;
    this.retiring.add(released);
    void released.then(() => this.retiring.delete(released));
  }

  private report(thrown: unknown): void {
    if (this.settings.signal.aborted) return;
    const error = explainDiskError(thrown);
    if (!(error instanceof BuildError)) throw error;
    this.idle = false;
    this.events.emit({ type: 'failure', error, step: undefined });
  }
}
