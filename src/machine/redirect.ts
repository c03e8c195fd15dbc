import type { OutputSink } from './machine.ts';

/**
 * Stdin or stdout that is nothing but a file says so, which lets the local machine
 * open the file for the command and keep the bytes out of Node. Other machines just stream.
 */
export const REDIRECT = Symbol('redirect');

export function redirectOf(stream: OutputSink | AsyncIterable<Uint8Array> | undefined): string | undefined {
  return (stream as { [REDIRECT]?: string } | undefined)?.[REDIRECT];
}
