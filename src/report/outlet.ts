import { fstatSync } from 'node:fs';
import { isTerminal } from '../os/terminal.ts';
import { DESCRIPTORS, type Stream } from './descriptors.ts';
import { WriteQueue } from './write-queue.ts';

/** Where a screen's output goes. */
export interface Outlet {
  /** Whether each stream is a terminal. */
  readonly terminal: Readonly<Record<Stream, boolean>>;
  /** Whether both streams end up in one place. */
  readonly shared: boolean;
  readonly queue: Pick<WriteQueue, 'blocking' | 'write' | 'backlog' | 'hurry' | 'close' | 'finish'>;
  /** Of the terminal on stderr. */
  readonly size: () => { readonly columns: number; readonly rows: number };
}

export function describeStreams(): Pick<Outlet, 'terminal' | 'shared'> {
  const [out, err] = [fstatSync(DESCRIPTORS.stdout), fstatSync(DESCRIPTORS.stderr)];
  return {
    terminal: { stdout: isTerminal(1, out), stderr: isTerminal(2, err) },
    shared: out.dev === err.dev && out.ino === err.ino,
  };
}

/** This process's stdout and stderr. */
export function ownOutlet(onBroken: (error: unknown, stream: Stream) => void): Outlet {
  return { ...describeStreams(), queue: new WriteQueue(onBroken), size: () => process.stderr };
}
