import { constants, fstatSync, openSync } from 'node:fs';
import { tryStat } from '../fs/operations.ts';

/** One of our two output streams. */
export type Stream = 'stdout' | 'stderr';

export const DESCRIPTORS = { stdout: 1, stderr: 2 } as const;

/**
 * A descriptor for the stream that fails with EAGAIN where the usual one would wait, if the system has one to give.
 * With `onlyIfCheap`, it is undefined where that would take milliseconds to set up.
 */
export function nonBlocking(stream: Stream, onlyIfCheap: boolean): number | undefined {
  const fd = DESCRIPTORS[stream];
  const stats = fstatSync(fd);
  if (stats.isFile() || process.platform === 'win32') return fd;
  // Opening the master side of a pseudo-terminal again would make a new one.
  if (stats.isCharacterDevice() && stats.rdev === tryStat('/dev/ptmx')?.rdev) return fd;
  try {
    // Opened anew, so that the other processes that write there are not affected.
    return openSync(`/proc/self/fd/${fd}`, constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
  } catch {
    if (onlyIfCheap) return undefined;
    // There is no /proc, or it is a socket. Node makes a pipe or socket non-blocking when it sets up its stream.
    void process[stream];
    return fd;
  }
}
