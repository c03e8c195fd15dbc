import { readFileSync, statfsSync } from 'node:fs';
import { IS_LINUX } from './platform.ts';

/** ext2 to ext4, XFS, Btrfs, tmpfs, F2FS, ZFS, overlayfs and bcachefs: only this kernel changes them. */
const LOCAL_TYPES = [0xef53, 0x58465342, 0x9123683e, 0x01021994, 0xf2f52010, 0x2fc12fc1, 0x794c7630, 0xca451a4e];

/**
 * How many file events can wait before the system drops some, which Node does not report. It is 0 unless the events of
 * all watches arrive in order through one queue, as they do with Node on Linux.
 */
export function eventQueueLength(): number {
  return IS_LINUX && !process.versions.bun && !process.versions.deno ? inotifyLimit('max_queued_events') : 0;
}

/** How many watches all the user's programs may have together. */
export const watchLimit = (): number => inotifyLimit('max_user_watches');

function inotifyLimit(name: string): number {
  try {
    return Number(readFileSync(`/proc/sys/fs/inotify/${name}`, 'utf8')) || 0;
  } catch {
    return 0;
  }
}

/** Whether changes in the folder cause events, which on a network or FUSE file system they may not. */
export const reportsChanges = (folder: string): boolean => LOCAL_TYPES.includes(statfsSync(folder).type >>> 0);
