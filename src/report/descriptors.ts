import { fstatSync } from 'node:fs';
import { reopenNonBlocking } from '../os/terminal.ts';

/** One of our two output streams. */
export type Stream = 'stdout' | 'stderr';

export const DESCRIPTORS = { stdout: 1, stderr: 2 } as const;

/**
 * A descriptor for the stream that fails with EAGAIN where the usual one would wait, if the system has one to give.
 * With `onlyIfCheap`, it is undefined where that would take milliseconds to set up.
 */
export function nonBlocking(stream: Stream, onlyIfCheap: boolean): number | undefined {
  const fd = DESCRIPTORS[stream];
  const reopened = reopenNonBlocking(fd, fstatSync(fd));
  if (reopened !== undefined || onlyIfCheap) return reopened;
  // Node makes a pipe or socket non-blocking when it sets up its stream.
  void process[stream];
  return fd;
}
