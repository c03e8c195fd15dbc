import type { OutputSink } from './machine.ts';

/**
 * The key under which a stream names the file that it reads or writes. The local machine then opens that file for the
 * command, so that the bytes do not pass through Node. Other machines use the stream.
 */
export const REDIRECT = Symbol('redirect');

export function redirectOf(stream: OutputSink | AsyncIterable<Uint8Array> | undefined): string | undefined {
  return (stream as { [REDIRECT]?: string } | undefined)?.[REDIRECT];
}
