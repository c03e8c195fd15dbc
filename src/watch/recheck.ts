import type { File } from '../fs/file.ts';
import { tryStat } from '../fs/operations.ts';
import type { DirWatches, Listener } from './dir-watches.ts';

const EVERY_MS = 500;
/** Of files and of folders each. It bounds what an idle watcher costs, whatever the size of the project. */
const AT_A_TIME = 400;

interface Tracked {
  /** What the build has seen of it. The script's sources have none. */
  readonly file: File | undefined;
  /** At the last look. 0 for anything but a regular file, and undefined if a change has been told since. */
  ctime: number | undefined;
}

/**
 * Looks at every watched path again, a few at a time, for the changes that cause no event in its folder: a folder
 * or link that was replaced further up, a new mount, or a write through another hard link.
 */
export class Recheck {
  private readonly files = new Map<string, Tracked>();
  private readonly nextFiles = inTurns(() => this.files.entries());
  private readonly nextFolders = inTurns(() => this.folders.all());
  private readonly timer = setInterval(() => this.look(), EVERY_MS).unref();

  constructor(
    private readonly folders: DirWatches,
    private readonly listener: Pick<Listener, 'onEvent'>,
    private readonly matters: (path: string) => boolean,
  ) {}

  track(path: string, file?: File): void {
    const known = this.files.get(path);
    this.files.set(path, { file: file ?? known?.file, ctime: known?.ctime ?? file?.ctime ?? 0 });
  }

  /** A change that has been told is not told again. */
  noteEvent(path: string): void {
    const tracked = this.files.get(path);
    if (tracked?.file) tracked.ctime = undefined;
  }

  close(): void {
    clearInterval(this.timer);
  }

  private look(): void {
    for (const folder of this.nextFolders()) if (this.folders.isReplaced(folder)) this.listener.onEvent(folder, true);
    for (const [path, tracked] of this.nextFiles()) {
      if (!this.matters(path)) this.files.delete(path);
      else if (hasChanged(path, tracked)) this.listener.onEvent(path, false);
    }
  }
}

function hasChanged(path: string, tracked: Tracked): boolean {
  const { file, ctime: before } = tracked;
  try {
    const stats = tryStat(path);
    tracked.ctime = stats?.isFile() ? stats.ctimeMs : 0;
  } catch {
    // Unreadable for the moment: the next look tries again.
    return false;
  }
  // The build may have looked just while a folder above was away.
  if (file?.seen && file.ctime !== tracked.ctime) return true;
  // One step's fresh look at a source does not tell the others that read it.
  return !file?.generated && before !== undefined && before !== tracked.ctime;
}

/** Each call gives the next few items. After the last of them it starts again. */
function inTurns<Item>(start: () => Iterator<Item>): () => Item[] {
  let rest: Iterator<Item> | undefined;
  return () => {
    const items: Item[] = [];
    rest ??= start();
    while (rest && items.length < AT_A_TIME) {
      const next = rest.next();
      if (next.done) rest = undefined;
      else items.push(next.value);
    }
    return items;
  };
}
