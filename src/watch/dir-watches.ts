import { tryStat } from '../fs/operations.ts';
import { dirname } from '../os/paths.ts';

/** Is told that something may have happened. */
export interface Listener {
  /** `moved` if the entry may have come or gone, and not only changed. */
  onEvent(path: string, moved: boolean): void;
  /** The folder, or the place where it is missing, is watched from now on. Whatever happened in it before has gone unseen. */
  onWatched(folder: string): void;
  onTrouble(text: string): void;
}

/** A way to learn of changes in one folder. */
export type Observe = (folder: string, listener: Listener) => { ready: Promise<void>; close(): Promise<void> };

interface Watch {
  readonly close: () => Promise<void>;
  readonly identity: string | undefined;
  /** When it was in place; undefined until then. */
  since?: number;
}

/** Keeps one watch on each wanted folder while it exists, however often it is removed and made again. */
export class DirWatches {
  /** How many watches are being put in place. */
  starting = 0;
  private readonly wanted = new Map<string, Watch | undefined>();
  private readonly absent = new Set<string>();

  constructor(
    private readonly root: string,
    private readonly observe: Observe,
    private readonly listener: Listener,
  ) {}

  /** Since when the folder has been watched without a break. */
  since(folder: string): number | undefined {
    return this.wanted.get(folder)?.since;
  }

  has(folder: string): boolean {
    return this.wanted.has(folder);
  }

  all(): IterableIterator<string> {
    return this.wanted.keys();
  }

  /** Whether the path now leads to another folder than the one that is watched, if any. */
  isReplaced(folder: string): boolean {
    return identityOf(folder) !== this.wanted.get(folder)?.identity;
  }

  /** Also wants the folders above it up to the root, whose events tell when it comes, goes or is swapped. */
  want(folder: string): void {
    if (this.wanted.has(folder)) return;
    this.wanted.set(folder, undefined);
    this.start(folder);
  }

  /** Drops all that is not in `kept` or above one of those. */
  keepOnly(kept: Iterable<string>): void {
    const needed = new Set<string>();
    for (const start of kept)
      for (let folder = start; !needed.has(folder); folder = dirname(folder)) needed.add(folder);
    for (const [folder, watch] of this.wanted) {
      if (needed.has(folder)) continue;
      this.wanted.delete(folder);
      this.absent.delete(folder);
      void watch?.close();
    }
  }

  /** The path may have been removed, made or replaced: watches it and what is under it anew, and returns those. */
  renew(path: string): string[] {
    const folders = [...this.wanted.keys()].filter((folder) => folder === path || folder.startsWith(`${path}/`));
    for (const folder of folders) this.start(folder);
    return folders;
  }

  async close(): Promise<void> {
    const watches = [...this.wanted.values()];
    this.wanted.clear();
    await Promise.all(watches.map((watch) => watch?.close()));
  }

  private start(folder: string): void {
    const identity = identityOf(folder);
    const exists = identity !== undefined;
    if (!exists || folder.startsWith(`${this.root}/`)) this.want(dirname(folder));
    const closed = this.wanted.get(folder)?.close();
    let observed: ReturnType<Observe> | undefined;
    const watch: Watch = { identity, close: async () => observed?.close() };
    const isCurrent = (): boolean => this.wanted.get(folder) === watch;
    this.wanted.set(folder, exists ? watch : undefined);
    if (!exists) {
      this.absent.add(folder);
      // It may have been there when the build looked.
      this.listener.onWatched(folder);
      return;
    }
    this.absent.delete(folder);
    this.starting++;
    void (async () => {
      await closed;
      if (isCurrent()) observed = this.observe(folder, this.listener);
      await observed?.ready;
      this.starting--;
      // A watch takes a while to put in place, and is deaf if the folder was away at the wrong moment.
      if (isCurrent() && identityOf(folder) !== identity) this.renew(folder);
      if (isCurrent()) {
        watch.since = Date.now();
        // One may have been made before this watch could tell.
        for (const child of [...this.absent])
          if (dirname(child) === folder && tryStat(child)?.isDirectory()) this.renew(child);
      }
      this.listener.onWatched(folder);
    })();
  }
}

/** Undefined if no folder is there. The inode alone will not do: a new folder often gets that of the one before. */
function identityOf(folder: string): string | undefined {
  try {
    const stats = tryStat(folder);
    return stats?.isDirectory() ? `${stats.dev} ${stats.ino} ${stats.birthtimeMs}` : undefined;
  } catch {
    // A folder above it cannot be entered.
    return undefined;
  }
}
