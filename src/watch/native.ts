import { readdirSync, watch } from 'node:fs';
import { FSWatcher } from 'chokidar';
import { basename, join } from '../os/paths.ts';
import type { Listener, Observe } from './dir-watches.ts';
import { tellError } from './trouble.ts';

/** chokidar stats every entry of a folder before it is ready, which for 20,000 takes a second and 100 MiB. */
const MOST_SCANNED = 1000;

/** Watches folders through the system's events: with chokidar while its scans stay cheap, and beyond that with `fs.watch`. */
export function observeEvents(): Observe {
  let scanned = 0;
  return (folder, listener) => {
    // A script may set these for its own tools, and chokidar obeys them over its options.
    const overruled = process.env.CHOKIDAR_USEPOLLING !== undefined || process.env.CHOKIDAR_INTERVAL !== undefined;
    const cost = overruled || scanned >= MOST_SCANNED ? Infinity : countEntries(folder) + 1;
    if (scanned + cost > MOST_SCANNED) return observeDirectly(folder, listener);
    scanned += cost;
    const { ready, close } = observeWithChokidar(folder, listener);
    return {
      ready,
      close: () => {
        scanned -= cost;
        return close();
      },
    };
  };
}

function countEntries(folder: string): number {
  try {
    return readdirSync(folder).length;
  } catch {
    // The watch fails too, and reports it.
    return 0;
  }
}

/** Only chokidar's raw events are used: it merges and drops the others. */
const observeWithChokidar: Observe = (folder, listener) => {
  const watcher = new FSWatcher({
    backend: 'native',
    depth: 0,
    ignoreInitial: true,
    atomic: false,
    ignored: (path) => path.length > folder.length,
  });
  watcher.on('raw', (event, name, details) => {
    const { watchedPath = folder } = details as { watchedPath?: string };
    tellEvent(listener, watchedPath, event, name);
  });
  watcher.on('error', (error) => tellError(listener, folder, error));
  let stopWaiting = (): void => {};
  const ready = new Promise<void>((resolve) => {
    stopWaiting = resolve;
    watcher.once('ready', resolve);
  });
  watcher.add(folder);
  return { ready, close: () => watcher.close().finally(stopWaiting) };
};

const observeDirectly: Observe = (folder, listener) => {
  let watcher: ReturnType<typeof watch> | undefined;
  try {
    watcher = watch(folder, (event, name) => tellEvent(listener, folder, event, name));
    watcher.on('error', (error) => tellError(listener, folder, error));
  } catch (error) {
    tellError(listener, folder, error);
  }
  return { ready: Promise.resolve(), close: async () => watcher?.close() };
};

function tellEvent(listener: Listener, folder: string, event: string, name: string | null): void {
  // The folder's own removal is reported under its own name.
  if (!name || (event === 'rename' && name === basename(folder))) listener.onEvent(folder, true);
  if (name) listener.onEvent(join(folder, name), event === 'rename');
}
