/**
 * What a task's steps printed, as a blob: JSON, `{ colour, steps }`. Each step is an array of runs,
 * `[stream, piece…]`. A piece holds a byte in each character, and the root's path stood between the pieces.
 * `colour` says that the programs were asked for colours.
 */

import { isListOf, isObject } from '../base/check.ts';
import { endsName, splitAtPath, startsPath } from '../fs/path-in-text.ts';
import type { Printed } from './types.ts';

/** A task that prints more is not stored. */
const MOST_BYTES = 16 * 1024 * 1024;
const COLOUR_CODE = new RegExp(`${'\x1b'}\\[[0-9;]*[mK]`, 'g');

type Run = [Stream, ...string[]];
type Stream = 'stdout' | 'stderr';

const asBytes = (text: string): string => Buffer.from(text).toString('latin1');
const asText = (bytes: string): string => Buffer.from(bytes, 'latin1').toString();
const isWhole = (before: string, after: string): boolean => startsPath(asText(before)) && endsName(asText(after));

/** Gathers the output of a task's steps. */
export class Transcript {
  private readonly steps: [Stream, string][][] = [];
  private size = 0;

  get isComplete(): boolean {
    return this.size <= MOST_BYTES;
  }

  add(output: { readonly size: number; pieces(): Printed }): void {
    const runs: [Stream, string][] = [];
    this.size += output.size;
    if (!this.isComplete) return;
    for (const [stream, chunk] of output.pieces()) {
      const text = Buffer.from(chunk).toString('latin1');
      const last = runs.at(-1);
      if (last?.[0] === stream) last[1] += text;
      else runs.push([stream, text]);
    }
    this.steps.push(runs);
  }

  /** Undefined if nothing was printed. */
  encode(root: string, colour: boolean): Buffer | undefined {
    if (this.size === 0) return undefined;
    const steps = this.steps.map((runs) =>
      runs.map(([stream, text]): Run => [stream, ...splitAtPath(text, asBytes(root), isWhole)]),
    );
    return Buffer.from(JSON.stringify({ colour, steps }));
  }
}

/** Each step's output, as it would be under this root. Undefined if the bytes are no transcript. */
export function decodeTranscript(bytes: Buffer, root: string, colour: boolean): Printed[] | undefined {
  let parsed: unknown;
  try {
    parsed = JSON.parse(bytes.toString());
  } catch {
    return undefined;
  }
  if (!isObject(parsed) || !isListOf(parsed.steps, (runs) => isListOf(runs, isRun))) return undefined;
  const fade = parsed.colour === true && !colour;
  return (parsed.steps as Run[][]).map((runs) =>
    runs.map(([stream, ...pieces]) => {
      const text = pieces.join(asBytes(root));
      return [stream, Buffer.from(fade ? text.replace(COLOUR_CODE, '') : text, 'latin1')] as const;
    }),
  );
}

const isRun = (run: unknown): boolean =>
  isListOf(run, (part) => typeof part === 'string') && ['stdout', 'stderr'].includes((run as Run)[0]);
