import { type FSWatcher, statSync, watch, writeFileSync } from 'node:fs';
import { clockTick } from '../fs/file.ts';
import { removeFile, tryRealpath, tryStat } from '../fs/operations.ts';
import { eventQueueLength, reportsChanges, watchLimit } from '../os/file-events.ts';
import { basename } from '../os/paths.ts';

const COOKIE_PATIENCE_MS = 1000;
const MOST_FILE_WATCHES = 25_000;

export interface WatchedFolder {
  readonly identity: string | undefined;
  /** Whether every change to an entry is noticed. That holds for an absent folder too, whose arrival is. */
  readonly isTrusted: boolean;
  readonly device: number | undefined;
  /** Each is told the name of an entry that may have changed. */
  readonly listeners: Set<(name: string) => void>;
  readonly watcher?: FSWatcher;
}

/** Watches folders, and can tell whether all that has happened in them so far has been reported. */
export class FolderWatches {
  private readonly queueLength = eventQueueLength();
  private readonly folders = new Map<string, WatchedFolder>();
  private readonly fileWatchers = new Set<FSWatcher>();
  /** Most of the system's watches are left to editors and other programs. */
  private readonly mostFileWatches = Math.min(MOST_FILE_WATCHES, watchLimit() / 8);
  private cookieWatcher: FSWatcher | undefined;
  private onCookie: ((name: string | null) => void) | undefined;
  private cookies = 0;
  /** Since the last cookie. */
  private eventCount = 0;
  private isBroken = false;

  /** `cookieFolder` is tsbuild's own. All watches share one queue, so it need not lie in the root. */
  constructor(private readonly cookieFolder: string) {}

  get(path: string): WatchedFolder {
    const folder = this.folders.get(path) ?? this.start(path);
    this.folders.set(path, folder);
    return folder;
  }

  /** Reports the file's next change, even one through another hard link. Undefined if no watch can be spared. */
  watchFile(path: string, onChange: () => void): (() => void) | undefined {
    if (this.fileWatchers.size >= this.mostFileWatches) return undefined;
    const close = (): void => {
      // Closing a watch is an event too.
      if (this.fileWatchers.delete(watcher)) this.eventCount += 2;
      watcher.close();
    };
    const onEvent = (): void => {
      close();
      onChange();
    };
    const watcher = watch(path, onEvent).on('error', onEvent);
    this.fileWatchers.add(watcher);
    return close;
  }

  /** Waits for the events of all earlier changes. If some may be missing, it drops every watch and returns false. */
  async catchUp(): Promise<boolean> {
    if (this.queueLength === 0) return true;
    // A queue that overflowed was full. At least half of it came on one side of a cookie, and at most half of that
    // was for files whose own watches have been closed.
    const isComplete = (await this.passCookie()) && this.eventCount < this.queueLength / 4 && !this.isBroken;
    this.eventCount = 0;
    // No event tells of a new mount, or of a folder that was replaced further up.
    if (isComplete && [...this.folders].every(([path, it]) => !it.isTrusted || identityOf(path) === it.identity))
      return true;
    for (const { watcher } of this.folders.values()) watcher?.close();
    for (const watcher of this.fileWatchers) watcher.close();
    this.folders.clear();
    this.fileWatchers.clear();
    // The events of closed watches take room in the queue and cannot be counted, so they are let out first.
    this.isBroken = !(await this.passCookie());
    this.eventCount = 0;
    return false;
  }

  /** Creates a file, and says whether its event came. */
  private async passCookie(): Promise<boolean> {
    const name = `cookie-${process.pid}-${this.cookies++}`;
    const path = `${this.cookieFolder}/${name}`;
    let timer: NodeJS.Timeout | undefined;
    try {
      this.cookieWatcher ??= watch(this.cookieFolder, (_, entry) => {
        this.eventCount++;
        this.onCookie?.(entry);
      }).on('error', () => {});
      writeFileSync(path, '');
      removeFile(path);
      return await new Promise((resolve) => {
        this.onCookie = (entry) => entry === name && resolve(true);
        timer = setTimeout(resolve, COOKIE_PATIENCE_MS, false);
      });
    } catch {
      return false;
    } finally {
      clearTimeout(timer);
    }
  }

  private start(path: string): WatchedFolder {
    const listeners: WatchedFolder['listeners'] = new Set();
    const identity = identityOf(path);
    const untrusted = { identity, isTrusted: false, device: undefined, listeners };
    if (this.queueLength === 0) return untrusted;
    if (identity === undefined) return { ...untrusted, isTrusted: true };
    try {
      if (tryRealpath(path) !== path || !reportsChanges(path)) return untrusted;
      const { dev: device, birthtimeMs } = statSync(path);
      // A folder's removal is reported under its own name. It matters where a successor could have the same identity.
      const ownName = birthtimeMs === 0 || Date.now() - birthtimeMs < 2 * clockTick(birthtimeMs) ? basename(path) : '';
      const watcher = watch(path, (_, name) => {
        this.eventCount++;
        if (!name || name === ownName) this.isBroken = true;
        else for (const listener of listeners) listener(name);
      });
      watcher.on('error', () => {
        this.isBroken = true;
      });
      return { identity, isTrusted: true, device, listeners, watcher };
    } catch {
      // The limit on watches is reached, or the folder cannot be read.
      return untrusted;
    }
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
