import { basename, join } from 'node:path';
import { FSWatcher } from 'chokidar';
import { errorCode, messageOf } from '../errors/system.ts';
import type { Observe } from './folders.ts';

const LIMITS: Readonly<Record<string, string>> = {
  ENOSPC: 'sudo sysctl fs.inotify.max_user_watches=524288',
  EMFILE: 'sudo sysctl fs.inotify.max_user_instances=1024 (and ulimit -n)',
};

/** Watches a folder through the system's events. Only chokidar's raw events are used: it merges and drops the others. */
export const observeEvents: Observe = (folder, listener) => {
  const watcher = new FSWatcher({
    backend: 'native',
    depth: 0,
    ignoreInitial: true,
    atomic: false,
    ignored: (path) => path.length > folder.length,
  });
  // chokidar would stat every entry for a picture of the folder that nobody asks for, at many times the cost of a no-op.
  Object.assign(watcher, { createScanStream: () => undefined });
  watcher.on('raw', (event, name, details) => {
    const { watchedPath = folder } = details as { watchedPath?: string };
    // The folder's own removal is reported under its own name.
    if (!name || (event === 'rename' && name === basename(watchedPath))) listener.onEvent(watchedPath, true);
    if (name) listener.onEvent(join(watchedPath, name), event === 'rename');
  });
  watcher.on('error', (error) => {
    const code = errorCode(error) ?? '';
    const raise = LIMITS[code];
    if (raise)
      listener.onTrouble(
        `the system's limit on watches is reached, so changes will be missed: raise it with ${raise}, or use --poll`,
      );
    else if (code !== 'ENOENT' && code !== 'ENOTDIR')
      listener.onTrouble(`cannot watch ${folder}: ${messageOf(error)}; try --poll`);
  });
  let stopWaiting = (): void => {};
  const ready = new Promise<void>((resolve) => {
    stopWaiting = resolve;
    watcher.once('ready', resolve);
  });
  watcher.add(folder);
  return { ready, close: () => watcher.close().finally(stopWaiting) };
};
