import { type FSWatcher, watch } from 'node:fs';
import { foldIn } from '../fs/folding.ts';
import { tryRealpath, tryStat } from '../fs/operations.ts';
import { basename, dirname, folderPrefix, join } from '../os/paths.ts';
import { WATCHES_RESTART } from '../os/platform.ts';
import type { Listener, Observe } from './dir-watches.ts';
import { tellError } from './trouble.ts';

/** libuv restarts its stream on another thread, and does not say when that is done. So there are two looks. */
const LOOK_AGAIN_MS = [100, 1000];

interface Subscriber {
  /** As the build spells it. */
  readonly folder: string;
  readonly listener: Listener;
}

/** One of the system's watches. */
interface SystemWatch {
  readonly inode: number | undefined;
  readonly watcher: FSWatcher | undefined;
  /** By the folded real path of their folders. */
  readonly subscribers: Map<string, Set<Subscriber>>;
}

/**
 * Watches all the folders under the root through one recursive watch, and each other folder by itself. macOS allows
 * about 4,096 watches and loses events whenever one comes or goes. On Windows a watch keeps the folders above in place.
 */
export function observeTree(root: string, startWatch: typeof watch = watch): Observe {
  const fold = foldIn(root) ?? ((path: string): string => path);
  const watches = new Map<string, SystemWatch>();
  let timers: NodeJS.Timeout[] = [];

  const lookAgainSoon = (): void => {
    if (!WATCHES_RESTART) return;
    for (const timer of timers) clearTimeout(timer);
    const lookAgain = (): void => {
      for (const each of watches.values())
        for (const { folder, listener } of everyone(each)) listener.onWatched(folder);
    };
    timers = LOOK_AGAIN_MS.map((delay) => setTimeout(lookAgain, delay).unref());
  };

  const open = (top: string, listener: Listener, subscribers: SystemWatch['subscribers']): SystemWatch => {
    const tell = (event: string, name: string | null): void => {
      // With no name, the system's buffer has overflowed or the folder itself has changed.
      if (!name) for (const { folder } of everyone({ subscribers })) listener.onEvent(folder, true);
      else {
        const path = join(top, name);
        for (const { folder } of subscribers.get(fold(dirname(path))) ?? [])
          listener.onEvent(join(folder, basename(path)), event === 'rename');
      }
    };
    let watcher: FSWatcher | undefined;
    try {
      watcher = startWatch(top, { recursive: top === root }, tell);
      watcher.on('error', (error) => tellError(listener, top, error));
    } catch (error) {
      tellError(listener, top, error);
    }
    lookAgainSoon();
    return { inode: tryStat(top)?.ino, watcher, subscribers };
  };

  return (folder, listener) => {
    const real = tryRealpath(folder) ?? folder;
    const key = fold(real);
    // A recursive watch follows no link, and enters no other mount.
    const isInTree =
      folderPrefix(key).startsWith(fold(folderPrefix(root))) && tryStat(real)?.dev === tryStat(root)?.dev;
    const top = isInTree ? root : real;
    let current = watches.get(top);
    if (!current?.watcher || current.inode !== tryStat(top)?.ino) {
      current?.watcher?.close();
      current = open(top, listener, current?.subscribers ?? new Map());
      watches.set(top, current);
    }
    const { subscribers } = current;
    const subscriber = { folder, listener };
    const others = subscribers.get(key) ?? new Set<Subscriber>();
    subscribers.set(key, others.add(subscriber));
    const close = async (): Promise<void> => {
      if (!others.delete(subscriber) || others.size > 0) return;
      subscribers.delete(key);
      if (subscribers.size > 0) return;
      watches.get(top)?.watcher?.close();
      watches.delete(top);
      lookAgainSoon();
    };
    return { ready: Promise.resolve(), close };
  };
}

const everyone = ({ subscribers }: Pick<SystemWatch, 'subscribers'>): Subscriber[] =>
  [...subscribers.values()].flatMap((each) => [...each]);
