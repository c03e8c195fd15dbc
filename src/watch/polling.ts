import { clockTick } from '../fs/file.ts';
import { entriesOf, tryLstat } from '../fs/operations.ts';
import { join } from '../os/paths.ts';
import type { Observe } from './dir-watches.ts';

/** Watches folders by looking every `interval` milliseconds. Only entries that `matter` are stat'ed. */
export function observeByPolling(interval: number, matters: (path: string) => boolean): Observe {
  const looks = new Set<() => void>();
  let timer: NodeJS.Timeout | undefined;
  return (folder, listener) => {
    const picture = (): Map<string, string> => {
      const paths = entriesOf(folder).map((entry) => join(folder, entry.name));
      return new Map(paths.map((path) => [path, matters(path) ? signature(path) : '']));
    };
    let before = new Map<string, string>();
    const look = (tell = true): void => {
      try {
        const now = picture();
        const identity = (text: string | undefined): string | undefined => text?.split(' ')[0];
        for (const path of tell ? new Set([...before.keys(), ...now.keys()]) : []) {
          const [was, is] = [before.get(path), now.get(path)];
          if (was !== is) listener.onEvent(path, identity(was) !== identity(is));
        }
        before = now;
      } catch {
        // Unreadable for the moment: the next look tries again.
      }
    };
    look(false);
    looks.add(look);
    timer ??= setInterval(() => {
      for (const each of looks) each();
    }, interval);
    const close = async (): Promise<void> => {
      if (!looks.delete(look) || looks.size > 0) return;
      clearInterval(timer);
      timer = undefined;
    };
    return { ready: Promise.resolve(), close };
  };
}

/** A file so fresh that another write might not show is marked, so that it is reported once more when it has aged. */
function signature(path: string): string {
  const stats = tryLstat(path);
  if (!stats?.isFile()) return `${stats?.ino}:${stats?.isSymbolicLink() ? stats.ctimeMs : stats?.birthtimeMs}`;
  const fresh = Math.abs(Date.now() - stats.ctimeMs) < 2 * clockTick(stats.ctimeMs);
  return `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs} ${fresh}`;
}
