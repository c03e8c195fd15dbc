import { type FSWatcher, type Stats, statSync, watch } from 'node:fs';
import { clockTick } from '../fs/file.ts';
import { tryLstat, tryRealpath, tryStat } from '../fs/operations.ts';
import { reportsChanges } from '../os/file-events.ts';
import { basename, join } from '../os/paths.ts';

/** What all watches share. */
export interface WatchAccount {
  /** How many events have come since the last cookie. */
  events: number;
  /** How many more files may get a watch of their own. */
  spareFileWatches: number;
}

/** Watches the folder at one path, and some of its files. */
export class FolderWatch {
  /** Each is told the name of an entry that may have changed, or nothing if any may have. */
  readonly listeners = new Set<(name?: string) => void>();
  private identity: string | undefined;
  private device: number | undefined;
  private watcher: FSWatcher | undefined;
  private readonly files = new Map<string, { readonly identity: string; readonly watcher: FSWatcher }>();
  /** Whether a new folder in its place could have the same identity, so that only an event tells of it. */
  private isAmbiguous = false;
  private isBroken = false;

  constructor(
    private readonly path: string,
    private readonly account: WatchAccount,
  ) {
    this.start();
  }

  /** No event tells of a new mount, or of a folder that was replaced further up. */
  isOutdated(eventsWereLost: boolean): boolean {
    return this.isBroken || (eventsWereLost && this.isAmbiguous) || identityOf(this.path) !== this.identity;
  }

  /** Says whether the entry's next change will be noticed. That of a link's target, or of a mounted file, may not. */
  cover(name: string): boolean {
    if (!this.watcher && this.identity !== undefined) return false;
    if (this.isOutdated(false)) return false;
    try {
      const stats = tryLstat(join(this.path, name));
      if (!stats) return true;
      if (stats.dev !== this.device) return false;
      if (!stats.isFile() || stats.nlink > 1) return stats.isDirectory();
      this.watchFile(name, stats);
      return true;
    } catch {
      return false;
    }
  }

  tell(name?: string): void {
    for (const listener of this.listeners) listener(name);
  }

  start(): void {
    const { path } = this;
    this.identity = identityOf(path);
    this.isBroken = this.isAmbiguous = false;
    try {
      if (tryRealpath(path) !== path || !reportsChanges(path)) return;
      const { dev, birthtimeMs } = statSync(path);
      const ownName = basename(path);
      this.device = dev;
      this.isAmbiguous = birthtimeMs === 0 || Date.now() - birthtimeMs < 2 * clockTick(birthtimeMs);
      this.watcher = watch(path, (_, name) => {
        this.account.events++;
        // The folder's own removal is reported under its own name.
        this.isBroken ||= !name || (name === ownName && this.isAmbiguous);
        if (name) this.tell(name);
      }).on('error', () => {
        this.isBroken = true;
      });
    } catch {
      // The limit on watches is reached, or the folder cannot be read. It then covers nothing.
    }
  }

  close(): void {
    for (const name of this.files.keys()) this.unwatchFile(name);
    this.watcher?.close();
    this.watcher = undefined;
    // Closing a watch causes an event, which Node keeps to itself.
    this.account.events++;
  }

  /** A folder is not told when a file gets another hard link, nor of writes through that. The file's own watch is. */
  private watchFile(name: string, { ino, birthtimeMs }: Stats): void {
    const identity = `${ino} ${birthtimeMs}`;
    if (this.files.get(name)?.identity === identity) return;
    this.unwatchFile(name);
    if (this.account.spareFileWatches < 1) return;
    const onEvent = (event: unknown): void => {
      this.account.events++;
      if (event !== 'change') this.unwatchFile(name);
      this.tell(name);
    };
    this.files.set(name, { identity, watcher: watch(join(this.path, name), onEvent).on('error', onEvent) });
    this.account.spareFileWatches--;
  }

  private unwatchFile(name: string): void {
    this.files.get(name)?.watcher.close();
    if (!this.files.delete(name)) return;
    this.account.spareFileWatches++;
    this.account.events++;
  }
}

/** Undefined if no folder is there. The inode alone will not do: a new folder often gets that of the one before. */
export function identityOf(folder: string): string | undefined {
  try {
    const stats = tryStat(folder);
    return stats?.isDirectory() ? `${stats.dev} ${stats.ino} ${stats.birthtimeMs} ${stats.mode}` : undefined;
  } catch {
    return 'unreachable';
  }
}
