import { closeSync, constants, openSync, writeSync } from 'node:fs';
import { ReadStream } from 'node:tty';
import type { Command, OutputSink } from '../../machine/machine.ts';
import { redirectOf } from '../../machine/redirect.ts';
import { SYSTEM_SHELL } from '../../os/system-shell.ts';
import { Delivery } from './delivery.ts';
import { drain } from './outlet.ts';
import { obstacleTo, startError } from './start-errors.ts';
import type { Wiring } from './wiring.ts';

const END_OF_FILE = '\x04';
const RETYPE_MS = 500;

/** The first terminal that a session's leader opens becomes its /dev/tty. */
const ADOPT_TERMINAL = 'true <"$0"; exec "$@"';

/**
 * The package's `spawn` drops what is unread 200 ms after a command ends, and its `open` leaks a descriptor.
 * So only its binding is used, which is why package.json pins the minor version.
 */
interface Native {
  open(columns: number, rows: number): { master: number; slave: number; pty: string };
}

/** A pseudo-terminal, and what to start so that the command runs on it. */
interface Pty {
  readonly fd: number;
  readonly file: string;
  readonly args: readonly string[];
}

type OpenPty = (file: string, command: Command, wiring: Wiring, onFailure: (error: unknown) => void) => Pty;

export async function loadPty(): Promise<OpenPty> {
  if (process.platform === 'win32') throw startError('ENOTSUP', 'pty: true is not supported on Windows');
  try {
    // @ts-expect-error: the package has no types for this file.
    const { requireBinary } = await import('@lydell/node-pty/requireBinary.js');
    const native: Native = requireBinary('pty.node');
    return (...parameters) => openPty(native, ...parameters);
  } catch (error) {
    const advice = 'install tsbuild with its optional dependencies, or take the option out';
    throw startError(
      'ENOTSUP',
      `pty: true needs the package @lydell/node-pty, which cannot be loaded; ${advice}`,
      error,
    );
  }
}

function openPty(native: Native, ...[file, command, wiring, onFailure]: Parameters<OpenPty>): Pty {
  const obstacle = obstacleTo(file, command.cwd);
  if (obstacle) throw obstacle;
  // The real terminal's size must not reach an output.
  const real = command.outputs.length === 0 ? process.stderr : undefined;
  const { master, slave, pty } = native.open(real?.columns || 80, real?.rows || 24);
  // Ours stays open until the output is read. Unlike the package's, it is not handed down to other commands.
  const fd = openSync(pty, constants.O_RDWR | constants.O_NOCTTY);
  closeSync(slave);
  const lines = plainLineEnds(redirectOf(command.stdout) === undefined ? command.stdout : command.stderr);
  const delivery = new Delivery(lines.sink, onFailure);
  const screen = new ReadStream(master).on('error', () => {});
  screen.on('data', (chunk: Buffer) => {
    delivery.push(chunk);
    if (delivery.pending) screen.pause();
    delivery.pending?.then(() => screen.resume());
  });
  // Nobody is at this keyboard, so whatever reads it gets end of file.
  const typeEnd = (): void => {
    try {
      writeSync(master, END_OF_FILE);
    } catch {
      // The terminal's input is full of them already.
    }
  };
  const typist = setInterval(typeEnd, RETYPE_MS).unref();
  typeEnd();
  wiring.onEnd(async () => {
    clearInterval(typist);
    while (screen.read() !== null);
    drain(master, delivery);
    screen.destroy();
    closeSync(fd);
    await delivery.pending;
    await lines.flush();
  });
  return { fd, file: SYSTEM_SHELL, args: ['-c', ADOPT_TERMINAL, pty, file, ...command.args] };
}

/** Undoes the terminal's turning of LF into CRLF. */
function plainLineEnds(target: OutputSink): { sink: OutputSink; flush: () => ReturnType<OutputSink> } {
  let held = '';
  const send = (text: string): ReturnType<OutputSink> => (text ? target(Buffer.from(text, 'latin1')) : undefined);
  return {
    sink(chunk) {
      const text = held + Buffer.from(chunk).toString('latin1');
      held = text.endsWith('\r') ? '\r' : '';
      return send(text.slice(0, text.length - held.length).replaceAll('\r\n', '\n'));
    },
    flush: () => send(held),
  };
}
