import { closeSync, openSync } from 'node:fs';
import { tryStat, writeFully } from '../../fs/operations.ts';
import { isStream } from '../../graph/calls.ts';
import type { OutputSink } from '../../machine/machine.ts';
import { REDIRECT } from '../../machine/redirect.ts';
import { redirectPath } from '../../os/files.ts';
import type { Copy, Feed } from '../../script/options.ts';

/** A sink with something to do at the end. */
export interface Outlet {
  readonly write: OutputSink;
  close(): void;
}

/** Writes a file. While it is a command's only outlet, the local machine writes the file itself. */
export function fileOutlet(path: string): Outlet {
  // Now, and not at the end: a file that is removed while the command runs must not come back as an empty one.
  if (tryStat(path)?.isFile() !== false) closeSync(openSync(path, 'w'));
  let fd: number | undefined;
  const write = (chunk: Uint8Array): void => {
    fd ??= openSync(path, 'w');
    writeFully(fd, chunk);
  };
  return {
    write: Object.assign(write, { [REDIRECT]: path }),
    close() {
      if (fd !== undefined) closeSync(fd);
    },
  };
}

export function copyOutlet(copy: Copy, cwd: string): Outlet {
  if (typeof copy === 'string') return fileOutlet(redirectPath(cwd, copy));
  const stream = copy as Partial<NodeJS.WritableStream & { destroyed: boolean }>;
  const write = (chunk: Uint8Array): void | Promise<void> => {
    if (copy.write(Buffer.from(chunk)) !== false || !stream.once || stream.destroyed) return;
    return new Promise((resolve) => {
      const events = ['drain', 'close', 'error'];
      const done = (): void => {
        for (const event of events) stream.off?.(event, done);
        resolve();
      };
      for (const event of events) stream.once?.(event, done);
    });
  };
  return { write, close() {} };
}

/** Past this, text with no line end is handed on as it is, so that memory stays bounded. */
const LONGEST_LINE = 1024 * 1024;

export function lineOutlet(onLine: (line: string) => void): Outlet {
  const decoder = new TextDecoder();
  let rest = '';
  return {
    write(chunk) {
      const lines = (rest + decoder.decode(chunk, { stream: true })).split('\n');
      rest = (lines.at(-1) as string).length > LONGEST_LINE ? '' : (lines.pop() as string);
      for (const line of lines) onLine(line.endsWith('\r') ? line.slice(0, -1) : line);
    },
    close() {
      const last = rest + decoder.decode();
      if (last !== '') onLine(last);
    },
  };
}

/** One sink that feeds them all. What one throws goes to `onError`, and not into the machine. */
export function tee(sinks: readonly OutputSink[], onError: (error: unknown) => void): OutputSink {
  return (chunk) => {
    let waits: Promise<void>[] | undefined;
    try {
      for (const sink of sinks) {
        const wait = sink(chunk);
        if (wait) waits = [...(waits ?? []), wait];
      }
    } catch (error) {
      onError(error);
    }
    return waits && Promise.all(waits).then(() => {}, onError);
  };
}

/** The feeds, one after another. A single file says so, and the local machine opens it itself. */
export function feeding(
  feeds: readonly Feed[],
  cwd: string,
  onError: (error: unknown) => void,
): AsyncIterable<Uint8Array> {
  async function* chunks(): AsyncGenerator<Uint8Array> {
    try {
      for (const feed of feeds) {
        if (typeof feed === 'string' || feed instanceof Uint8Array) yield Buffer.from(feed);
        else if (isStream(feed))
          for await (const chunk of feed) yield typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
        else yield* process.getBuiltinModule('node:fs').createReadStream(redirectPath(cwd, feed.file));
      }
    } catch (error) {
      onError(error);
    }
  }
  const [only] = feeds;
  const file =
    feeds.length === 1 && typeof only === 'object' && 'file' in only ? redirectPath(cwd, only.file) : undefined;
  return Object.assign({ [Symbol.asyncIterator]: chunks }, { [REDIRECT]: file });
}
