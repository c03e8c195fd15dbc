import { closeSync, writeSync } from 'node:fs';
import { ReadStream } from 'node:tty';
import type { Command, OutputSink } from '../../machine/machine.ts';
import { redirectOf } from '../../machine/redirect.ts';
import { IS_POSIX } from '../../os/platform.ts';
import { loadPty, type OpenPty, type Pty } from '../../os/pty.ts';
import { drain, SinkWriter } from './output.ts';
import { findStartError, startError } from './program.ts';
import type { Stdio } from './stdio.ts';

const END_OF_FILE = '\x04';
const EOF_INTERVAL_MS = 500;

/** Loads pseudo-terminals, or throws the error that the user sees. */
export async function requirePty(): Promise<OpenPty> {
  if (!IS_POSIX) throw startError('ENOTSUP', 'pty: true is not supported on Windows');
  return loadPty().catch((error) => {
    const advice = 'install tsbuild with its optional dependencies, or take the option out';
    throw startError(
      'ENOTSUP',
      `pty: true needs the package @lydell/node-pty, which cannot be loaded; ${advice}`,
      error,
    );
  });
}

/** Opens a pseudo-terminal for the command, and forwards what is written to it until `stdio` is finished. */
export function attachPty(open: OpenPty, file: string, command: Command, stdio: Stdio): Pty {
  const problem = findStartError(file, command.cwd);
  if (problem) throw problem;
  // A step with outputs gets a fixed size, so that its outputs do not depend on the real terminal.
  const real = command.outputs.length === 0 ? process.stderr : undefined;
  const pty = open(real?.columns || 80, real?.rows || 24);
  const { master, slave } = pty;
  const lines = plainLineEnds(redirectOf(command.stdout) === undefined ? command.stdout : command.stderr);
  const writer = new SinkWriter(lines.sink, stdio.onFailure);
  const reader = new ReadStream(master).on('error', () => {});
  reader.on('data', (chunk: Buffer) => {
    writer.push(chunk);
    if (writer.pending) reader.pause();
    writer.pending?.then(() => reader.resume());
  });
  // Nobody types at this terminal, so a command that reads it gets end of file.
  const sendEof = (): void => {
    try {
      writeSync(master, END_OF_FILE);
    } catch {
      // The terminal's input buffer is already full of end-of-file characters.
    }
  };
  const eofTimer = setInterval(sendEof, EOF_INTERVAL_MS).unref();
  sendEof();
  stdio.onEnd(async () => {
    clearInterval(eofTimer);
    while (reader.read() !== null);
    drain(master, writer);
    reader.destroy();
    closeSync(slave);
    await writer.pending;
    await lines.flush();
  });
  return pty;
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
