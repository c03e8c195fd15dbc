import { constants, openSync, type Stats, statSync } from 'node:fs';
import { IS_LINUX, IS_POSIX } from './platform.ts';
import { statFields } from './processes.ts';

function isDevice(stats: Stats, path: string): boolean {
  return stats.isCharacterDevice() && stats.rdev === statSync(path, { throwIfNoEntry: false })?.rdev;
}

/** Tells a terminal by its stats, because `node:tty` would load the whole network stack. */
export const isTerminal = (stats: Stats): boolean => stats.isCharacterDevice() && !isDevice(stats, '/dev/null');

/** Whether this process may use the terminal without being stopped. Only Linux can tell cheaply; others say yes. */
export function inForeground(): boolean {
  const [, , group, , , foreground] = statFields('self') ?? [];
  return group === foreground || foreground === '-1';
}

/**
 * Opens an output descriptor again in non-blocking mode, which leaves other processes that write to it unaffected.
 * Returns `fd` itself where that is needless or wrong, and undefined where the system cannot do it.
 */
export function reopenNonBlocking(fd: number, stats: Stats): number | undefined {
  // Opening the master side of a pseudo-terminal again would make a new one.
  if (stats.isFile() || !IS_POSIX || isDevice(stats, '/dev/ptmx')) return fd;
  if (!IS_LINUX) return undefined;
  try {
    return openSync(`/proc/self/fd/${fd}`, constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
  } catch {
    return undefined;
  }
}
