import { type FSWatcher, watch, writeFileSync } from 'node:fs';
import { removeFile } from '../fs/operations.ts';
import { eventQueueLength, watchLimit } from '../os/file-events.ts';
import { FolderWatch, type WatchAccount } from './folder-watch.ts';

const COOKIE_PATIENCE_MS = 250;
const MOST_FILE_WATCHES = 25_000;

/** All of a server's watches. It can tell whether all that has happened so far has been reported. */
export class Watches {
  private readonly queueLength = eventQueueLength();
  private readonly folders = new Map<string, FolderWatch>();
  /** Most of the system's watches are left to editors and other programs. */
  private readonly account: WatchAccount = {
    events: 0,
    spareFileWatches: Math.min(MOST_FILE_WATCHES, watchLimit() / 8),
  };
  private cookieWatcher: FSWatcher | undefined;
  private onCookie: ((name: string | null) => void) | undefined;
  private cookies = 0;

  /** `cookieFolder` is tsbuild's own. All watches share one queue, so it need not lie in the root. */
  constructor(private readonly cookieFolder: string) {}

  /** Undefined on a system whose events cannot be relied on. */
  get(path: string): FolderWatch | undefined {
    if (this.queueLength === 0) return undefined;
    const folder = this.folders.get(path) ?? new FolderWatch(path, this.account);
    this.folders.set(path, folder);
    return folder;
  }

  /** Resolves when the listeners have been told of every change that was made before the call. */
  async catchUp(): Promise<void> {
    const { folders, account } = this;
    if (folders.size === 0) return;
    // A queue that overflowed was full, and half of it came on one side of a cookie. Closed watches' events go uncounted.
    const eventsWereLost = !(await this.passCookie()) || account.events >= this.queueLength / 4;
    account.events = 0;
    const outdated = [...folders].filter(([, folder]) => folder.isOutdated(eventsWereLost));
    // All are closed first, or a folder that was moved would get its old watch again.
    for (const [, folder] of outdated) folder.close();
    for (const [path, folder] of outdated) {
      if (folder.listeners.size === 0) folders.delete(path);
      else folder.start();
      folder.tell();
    }
    if (eventsWereLost) for (const folder of folders.values()) folder.tell();
  }

  /** Creates a file, and says whether its event came. */
  private async passCookie(): Promise<boolean> {
    const name = `cookie-${process.pid}-${this.cookies++}`;
    const path = `${this.cookieFolder}/${name}`;
    let timer: NodeJS.Timeout | undefined;
    try {
      this.cookieWatcher ??= watch(this.cookieFolder, (_, entry) => {
        this.account.events++;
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
}
