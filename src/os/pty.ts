import { closeSync, constants, openSync } from 'node:fs';
import { SYSTEM_SHELL } from './system-shell.ts';

/**
 * node-pty's native binding. Its public API cannot serve: `spawn` drops unread output 200 ms after a command ends and
 * cannot redirect a stream, and `open` is undocumented and leaks a descriptor. So package.json pins the minor version.
 */
interface Binding {
  open(columns: number, rows: number): { master: number; slave: number; pty: string };
}

export interface Pty {
  readonly master: number;
  readonly slave: number;
  /** The words to put before a command, so that this terminal becomes its /dev/tty. */
  readonly prefix: readonly string[];
}

export type OpenPty = (columns: number, rows: number) => Pty;

/** Rejects if the optional package is not installed. */
export async function loadPty(): Promise<OpenPty> {
  // @ts-expect-error: the package has no types for this file.
  const { requireBinary } = await import('@lydell/node-pty/requireBinary.js');
  const binding: Binding = requireBinary('pty.node');
  return (columns, rows) => {
    const { master, slave: inheritable, pty: path } = binding.open(columns, rows);
    // The slave side is opened again, because other commands would inherit the binding's descriptor.
    const slave = openSync(path, constants.O_RDWR | constants.O_NOCTTY);
    closeSync(inheritable);
    // The first terminal that a session leader opens becomes its controlling terminal.
    return { master, slave, prefix: [SYSTEM_SHELL, '-c', 'true <"$0"; exec "$@"', path] };
  };
}
