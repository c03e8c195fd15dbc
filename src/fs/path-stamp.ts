import { clockTick } from './file.ts';
import { tryStat } from './operations.ts';

/**
 * What one `stat` says of a file or folder, through links, as text that differs after any change to it.
 * Null if it proves nothing: the path cannot be looked at, or is so fresh that another change might not show.
 */
export type PathStamp = string | null;

export function stampOf(path: string): PathStamp {
  try {
    const stats = tryStat(path);
    if (!stats) return 'absent';
    const { ctimeMs, mtimeMs, ino, size } = stats;
    // exFAT, whose folders' times are whole seconds, leaves them as they are when an entry is renamed.
    if (stats.isDirectory() && ctimeMs % 1000 === 0) return null;
    return Date.now() - ctimeMs < 2 * clockTick(ctimeMs) ? null : `${ctimeMs} ${mtimeMs} ${ino} ${size}`;
  } catch {
    return null;
  }
}

/** Whether what is at the path is surely unchanged since the stamp was taken. */
export const stampHolds = (path: string, stamp: PathStamp): boolean => stamp !== null && stampOf(path) === stamp;
