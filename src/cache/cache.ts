import { setImmediate as nextTurn } from 'node:timers/promises';
import pLimit from 'p-limit';
import { BuildError } from '../base/errors.ts';
import { explainDiskError, messageOf } from '../base/system-errors.ts';
import type { Task } from '../graph/model.ts';
import { InputSnapshot, outlastTick } from '../plan/input-snapshot.ts';
import type { CacheContext } from './context.ts';
import { isCacheable } from './eligibility.ts';
import { findMatch } from './find.ts';
import { Fingerprints, NotAFile } from './fingerprints.ts';
import { LocalStore } from './local-store.ts';
import { RecentStats } from './recent-stats.ts';
import { RemoteStore } from './remote/remote-store.ts';
import { type Run, storeRun } from './store.ts';
import { adoptReads } from './traced-reads.ts';
import { Transcript } from './transcript.ts';
import type { CacheLookup, CacheSettings, Hit } from './types.ts';

const STORES_AT_ONCE = 4;
/** A watcher does not end, so it evicts when it has been idle for this long. */
const IDLE_MS = 2000;
/** How long the end of a build waits for uploads before it says so. */
const QUIET_MS = 2000;

/** The cache of one build. Nothing that goes wrong in it fails a build: the step runs instead. */
export class Cache {
  private readonly stores = pLimit(STORES_AT_ONCE);
  private readonly pending = new Set<Promise<unknown>>();
  /** Tasks whose hit could not be restored, and which run next time. */
  private readonly spoiled = new Set<Task>();
  private readonly stats: RecentStats;
  private idle: NodeJS.Timeout | undefined;
  private closing = false;
  private warned = false;
  private readonly hangUp = (): void => this.context.remote?.close();

  static async open(
    build: Pick<CacheContext, 'planner' | 'events' | 'signal' | 'colour'>,
    settings: CacheSettings,
  ): Promise<Cache> {
    const { url, token, readOnly = false } = settings;
    const { root } = build.planner.graph;
    const local = new LocalStore(settings);
    let remote: RemoteStore | undefined;
    if (url) {
      const { connect } = await import('./remote/connect.ts');
      const server = connect(url, token, build.planner.graph.environments.inherited);
      remote = new RemoteStore(server, readOnly, local, (text) => build.events.warn(text));
    }
    return new Cache({
      ...build,
      local,
      remote,
      prints: new Fingerprints(root),
    });
  }

  private constructor(private readonly context: CacheContext) {
    this.stats = new RecentStats(context.planner);
    context.signal.addEventListener('abort', this.hangUp);
  }

  /** Undefined if the task has nothing to do with the cache. Never rejects. */
  async ask(task: Task, mayRestore: boolean, wanted: () => boolean): Promise<CacheLookup | undefined> {
    const { planner, colour } = this.context;
    this.stats.noteStale(task);
    if (this.closing || !isCacheable(planner, task)) return undefined;
    const looks = !this.spoiled.delete(task) && mayRestore;
    const transcript = new Transcript();
    const expectedReads = new Set<string>();
    return {
      expectedReads,
      hit: looks ? await this.attend(this.find(task, () => wanted() && !this.closing, expectedReads)) : undefined,
      addOutput: (capture) => transcript.add(capture),
      store: (record, startedAt, preexisting) => {
        if (!transcript.isComplete) return;
        const text = transcript.encode(planner.graph.root, colour);
        const run = { record, startedAt, preexisting: preexisting.map((file) => file.name), transcript: text };
        void this.attend(this.store(task, run));
      },
    };
  }

  /** Finishes what is being stored and uploaded, unless the build was interrupted. */
  async close(): Promise<void> {
    this.closing = true;
    const { events, signal, remote } = this.context;
    const notice = setTimeout(
      () => remote?.isUploading && events.say('waiting for uploads to the remote cache'),
      QUIET_MS,
    );
    while (this.pending.size > 0) await Promise.all(this.pending);
    clearTimeout(notice);
    clearTimeout(this.idle);
    signal.removeEventListener('abort', this.hangUp);
    this.hangUp();
    this.evict();
  }

  private async find(task: Task, wanted: () => boolean, expectedReads: Set<string>): Promise<Hit | undefined> {
    const { planner, prints, remote } = this.context;
    // Local lookups never wait, and would keep signals and ended commands waiting.
    await nextTurn();
    await outlastTick(planner.createdAt);
    if (!wanted()) return undefined;
    const snapshot = await InputSnapshot.take(planner, task, (inputs) => {
      this.stats.refresh(task, inputs);
      return prints.readAhead(inputs);
    });
    const match = await findMatch(this.context, snapshot, wanted, expectedReads);
    if (!match) return undefined;
    if (remote && match.from === 'local') void this.attend(remote.share(match.key, match.variant, false));
    const { variant, placed, printed } = match;
    return {
      inputs: snapshot,
      outputs: placed,
      duration: variant.duration,
      printed,
      restore: async (write, cancelled) => {
        // Removing the old outputs may have removed files that the variant rests on, so they are checked again.
        const holds = await prints.hold(variant.beside);
        const done = holds && (await write().catch(() => false));
        if (done) {
          adoptReads(snapshot, variant.reads);
          this.stats.noteRestored(task);
        } else if (!cancelled()) this.spoiled.add(task);
        return done;
      },
    };
  }

  private async store(task: Task, run: Run): Promise<void> {
    const { signal, local, remote } = this.context;
    const size = run.record.outputs.reduce((sum, { stamp }) => sum + Math.max(0, stamp.size), 0);
    if (size > local.limit && !remote) return;
    // The steps that waited for this one start first.
    await nextTurn();
    const stored = await this.stores(() => (signal.aborted ? undefined : storeRun(this.context, task, run)));
    if (stored) await remote?.share(...stored, true);
  }

  /** Keeps track of work until it has settled, and turns its failure into no result. */
  private attend<Result>(work: Promise<Result>): Promise<Result | undefined> {
    const settled = work
      .catch((error) => this.complain(error))
      .finally(() => {
        this.pending.delete(settled);
        if (this.pending.size === 0) this.idle = setTimeout(() => this.evict(), IDLE_MS).unref();
      });
    clearTimeout(this.idle);
    this.pending.add(settled);
    return settled;
  }

  private evict(): void {
    try {
      this.context.local.evict();
    } catch (error) {
      this.complain(error);
    }
  }

  /** Trouble with the project's own files is the step's to report, and so is passed over. */
  private complain(error: unknown): undefined {
    const { events, local } = this.context;
    if (this.warned || !concerns(error, local.dir)) return undefined;
    this.warned = true;
    events.warn(`the cache in ${local.dir} is not working: ${messageOf(explainDiskError(error, 'to it'))}`);
    return undefined;
  }
}

function concerns(error: unknown, dir: string): boolean {
  if (error instanceof NotAFile || error instanceof BuildError) return false;
  const { code, path, dest } = error as NodeJS.ErrnoException & { dest?: string };
  if (path === undefined) return true;
  // An output that has gone before it was copied.
  if (dest !== undefined && code === 'ENOENT') return false;
  return [path, dest].some((each) => each !== undefined && (each.startsWith(dir) || dir.startsWith(each)));
}
