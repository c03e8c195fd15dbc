import { errorCode, messageOf } from '../base/system-errors.ts';
import { IS_LINUX } from '../os/platform.ts';
import type { Listener } from './dir-watches.ts';

/** For each error that means a limit: how to raise it on Linux. Other systems have no such setting. */
const LIMITS: Readonly<Record<string, string>> = {
  ENOSPC: 'sudo sysctl fs.inotify.max_user_watches=524288',
  EMFILE: 'sudo sysctl fs.inotify.max_user_instances=1024 (and ulimit -n)',
};

/** Reports that a folder cannot be watched, unless that is because it has gone. */
export function tellError(listener: Listener, folder: string, error: unknown): void {
  const code = errorCode(error) ?? '';
  const raise = LIMITS[code];
  if (raise) {
    const remedy = IS_LINUX ? `raise it with ${raise}` : 'close other programs that watch files';
    listener.onTrouble(`the system's limit on watches is reached, so changes will be missed: ${remedy}, or use --poll`);
  } else if (code !== 'ENOENT' && code !== 'ENOTDIR')
    listener.onTrouble(`cannot watch ${folder}: ${messageOf(error)}; try --poll`);
}
