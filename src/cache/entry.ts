/**
 * The format of the cache, version 1. A folder and a server hold the same two kinds of thing:
 *
 *   cas/<digest>  a blob: one output file, or what the steps printed (transcript.ts), named by its SHA-256
 *   ac/<key>      an entry, named by the key of a task (key.ts): all that is known of it before it runs
 *
 * An entry is the line `tsbuild-cache 1 <seal>`, then a JSON array of `Variant`, the latest first. There are several,
 * since the files that a depfile names are known only after a run. The seal is the SHA-256 of the key, a line feed
 * and the JSON, so that damage shows, and so does an entry under the wrong name. Digests are in lower-case hex, and
 * paths are relative to the root, with `/`, or absolute.
 *
 * The version is part of every key, so versions that share a cache never meet. Raise it with any change of meaning.
 */

import { isListOf, isObject, isPath, isText } from '../base/check.ts';
import { sha256 } from '../fs/digest.ts';

export const FORMAT = 'tsbuild-cache 1';
export const LARGEST_ENTRY = 64 * 1024 * 1024;
const MOST_VARIANTS = 16;

export interface Blob {
  readonly digest: string;
  readonly size: number;
}

/** Something that a task wrote. `mode` holds the nine permission bits. */
export type Output =
  | ({ readonly kind: 'file'; readonly path: string; readonly mode: number } & Blob)
  | { readonly kind: 'folder'; readonly path: string; readonly mode: number }
  | { readonly kind: 'link'; readonly path: string; readonly target: string };

/** A path, and the text of its fingerprint (fingerprints.ts). */
export type Seen = readonly [path: string, fingerprint: string];

/** One run of a task: when it holds, and what came of it. */
export interface Variant {
  /** The inputs that it discovered. */
  readonly reads: readonly Seen[];
  /** What stood in its output directories and was left alone. A tool may have skipped work because of those. */
  readonly beside: readonly Seen[];
  /**
   * Always written as `NO_LOOKALIKES`: the task's searches (plan/search) lead to no file beyond `reads`. The first
   * release also wrote the digest of a list of such files. Those files may have counted, so that variant is not used.
   */
  readonly lookalikes: string;
  /** The digest of the root's path, if an output holds that path and so is of no use elsewhere. */
  readonly root?: string | undefined;
  readonly outputs: readonly Output[];
  /** The umask that the outputs were made under (modes.ts). An entry need not give it. */
  readonly umask?: number | undefined;
  /** Absent if nothing was printed. */
  readonly transcript?: Blob | undefined;
  /** How long it ran, in milliseconds. */
  readonly duration: number;
}

export const digestOf = (data: string | Uint8Array): string => sha256().update(data).digest('hex');

/** The digest of `[]`. */
export const NO_LOOKALIKES = '4f53cda18c2baa0c0354bb5f9a3ecbe5ed12ab4d8e11ba873c2f11161202b945';

const heading = (key: string, json: Uint8Array): string =>
  `${FORMAT} ${sha256().update(`${key}\n`).update(json).digest('hex')}\n`;

/** Old variants give way where the entry would be too large to read back. */
export function encodeEntry(key: string, variants: readonly Variant[]): Buffer {
  const json = Buffer.from(JSON.stringify(variants));
  const bytes = Buffer.concat([Buffer.from(heading(key, json)), json]);
  return bytes.length > LARGEST_ENTRY ? encodeEntry(key, variants.slice(0, -1)) : bytes;
}

/** Undefined for anything but a whole entry for this key. */
export function decodeEntry(key: string, bytes: Buffer): Variant[] | undefined {
  const start = bytes.indexOf('\n') + 1;
  if (bytes.toString('latin1', 0, start) !== heading(key, bytes.subarray(start))) return undefined;
  try {
    const variants: unknown = JSON.parse(bytes.toString('utf8', start));
    return isListOf(variants, isVariant) ? (variants as Variant[]).slice(0, MOST_VARIANTS) : undefined;
  } catch {
    return undefined;
  }
}

/** Whether two variants hold in the same circumstances. */
export function sameConditions(a: Variant, b: Variant): boolean {
  const files = ({ reads, beside }: Variant): string => JSON.stringify([reads, beside]);
  return a.lookalikes === b.lookalikes && a.root === b.root && a.umask === b.umask && files(a) === files(b);
}

export function withVariant(variants: readonly Variant[], latest: Variant): Variant[] {
  return [latest, ...variants.filter((each) => !sameConditions(each, latest))].slice(0, MOST_VARIANTS);
}

/** Each blob once, with the mode of a file that has it. */
export function blobsOf({ outputs, transcript }: Variant): (Blob & { readonly mode?: number })[] {
  const all = [...outputs.filter((output) => output.kind === 'file'), ...(transcript ? [transcript] : [])];
  return [...new Map(all.map((blob) => [blob.digest, blob])).values()];
}

const isDigest = (value: unknown): boolean => isText(value) && /^[0-9a-f]{64}$/.test(value);
const isUpTo = (value: unknown, most: number): boolean =>
  Number.isInteger(value) && Number(value) >= 0 && Number(value) <= most;
const isBlob = (value: unknown): boolean =>
  isObject(value) && isDigest(value.digest) && isUpTo(value.size, Number.MAX_SAFE_INTEGER);
const isSeen = (value: unknown): boolean => Array.isArray(value) && isPath(value[0]) && isText(value[1]);

function isOutput(value: unknown): boolean {
  if (!isObject(value) || !isPath(value.path)) return false;
  if (value.kind === 'link') return isPath(value.target);
  return isUpTo(value.mode, 0o777) && (value.kind === 'folder' || (value.kind === 'file' && isBlob(value)));
}

function isVariant(value: unknown): boolean {
  return (
    isObject(value) &&
    isListOf(value.reads, isSeen) &&
    isListOf(value.beside, isSeen) &&
    isDigest(value.lookalikes) &&
    (value.root === undefined || isDigest(value.root)) &&
    isListOf(value.outputs, isOutput) &&
    (value.umask === undefined || isUpTo(value.umask, 0o777)) &&
    (value.transcript === undefined || isBlob(value.transcript)) &&
    isUpTo(value.duration, Number.MAX_SAFE_INTEGER)
  );
}
