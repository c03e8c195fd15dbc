import { constants, fstatSync, openSync, type Stats, statSync, writeSync } from 'node:fs';
import type { WriteStream } from 'node:tty';
import { IS_LINUX, IS_POSIX } from './platform.ts';
import { statFields } from './processes.ts';

function isDevice(stats: Stats, path: string): boolean {
  return stats.isCharacterDevice() && stats.rdev === statSync(path, { throwIfNoEntry: false })?.rdev;
}

/** Tells a terminal by its stats, because `node:tty` would load the whole network stack. */
export const isTerminal = (fd: number, stats: Stats): boolean =>
  stats.isCharacterDevice() && (IS_POSIX ? !isDevice(stats, '/dev/null') : consoleOf(fd) !== undefined);

const consoles = new Map<number, WriteStream | undefined>();

function consoleOf(fd: number): WriteStream | undefined {
  if (!consoles.has(fd)) {
    const tty = fstatSync(fd).isCharacterDevice() ? process.getBuiltinModule('node:tty') : undefined;
    consoles.set(fd, tty?.isatty(fd) ? new tty.WriteStream(fd) : undefined);
  }
  return consoles.get(fd);
}

/** As `writeSync`. Windows' console understands UTF-8 and colour codes only through a stream. */
export function writeOutput(fd: number, bytes: Uint8Array): number {
  const stream = IS_POSIX ? undefined : consoleOf(fd);
  if (!stream) return writeSync(fd, bytes);
  stream.write(Buffer.from(bytes));
  return bytes.length;
}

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
