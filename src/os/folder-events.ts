import { type FSWatcher, statfsSync, watch } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { IS_LINUX } from './platform.ts';

/** ext2 to ext4, XFS, Btrfs, tmpfs, overlayfs, ZFS and F2FS. On a network file system, others' writes cause no event. */
const LOCAL_TYPES = new Set([0xef53, 0x58465342, 0x9123683e, 0x01021994, 0x794c7630, 0x2fc12fc1, 0xf2f52010]);

/**
 * Watches the entries of a folder, if the system queues an event before each write returns, as Linux does for a local
 * disk. Otherwise, and past the limit on watches, it returns undefined. `name` is null if events may have been lost.
 */
export function watchPromptly(folder: string, onEvent: (name: string | null) => void): FSWatcher | undefined {
  try {
    if (!IS_LINUX || !LOCAL_TYPES.has(statfsSync(folder).type)) return undefined;
    return watch(folder, { persistent: false }, (_, name) => onEvent(name)).on('error', () => onEvent(null));
  } catch {
    return undefined;
  }
}

/** Settles once the events of all earlier writes are delivered. The event loop polls between two immediates. */
export async function eventsDelivered(): Promise<void> {
  await setImmediate();
  await setImmediate();
}
