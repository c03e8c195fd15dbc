/**
 * A snapshot lists all that one command line's last build rested on. It only saves time: one that is missing, damaged
 * or from another version is ignored.
 *
 * The file is a checksum and a byte count as two 32-bit numbers, a JSON head, the arrays in the order of `Snapshot`,
 * and the files' `names` joined by NUL. Each part is padded to a multiple of 8 bytes.
 */

import { checksum, checksumText, wideChecksum } from '../base/checksum.ts';
import { BUILD_ID } from '../base/version.ts';
import { wildcard } from '../base/wildcard.ts';
import { digestText } from '../fs/digest.ts';
import type { File } from '../fs/file.ts';
import type { Listing } from '../fs/listing.ts';
import type { PathObservation, Question } from '../fs/observation.ts';
import { entriesOf, removeFile, STATE_FOLDER, tryRead, tryStat, writeAtomically } from '../fs/operations.ts';
import type { PathStamp } from '../fs/path-stamp.ts';
import type { Dependencies } from '../loader/dependencies.ts';
import { variableIn, variableKey } from '../os/variables.ts';

/** An observation with a digest in place of its answer. */
export type Look = readonly [path: string, question: Question, stamp: PathStamp, digest: string];

export interface Head {
  /** The command line and all else that chose the snapshot. */
  readonly key: string;
  /** The version of the records that it goes with. */
  readonly records: string;
  readonly script: Dependencies;
  /** The names and patterns of the variables that count, and a checksum of their values. */
  readonly variables: readonly [patterns: readonly string[], checksum: string];
  /** The folders that were listed, the links, and what the script read. */
  readonly looks: readonly Look[];
  /** For each `files()` call, what was asked and how many paths it got. They are the first of `listed`, and so on. */
  readonly listings: readonly (readonly [question: string, count: number])[];
  /** The number of selected steps. */
  readonly total: number;
  /** Whether the records have tasks that have left the script. */
  readonly hasStaleRecords: boolean;
  /** The script's `server` setting. */
  readonly wantsServer: boolean;
}

/** For each task, a list of numbers: `items[starts[i]]` up to `items[starts[i + 1]]`. */
export interface Lists {
  readonly starts: Int32Array;
  readonly items: Int32Array;
}

export const TaskState = { unselected: 0, upToDate: 1, stale: 2 } as const;
/** What a change to a file concerns. A source's concerns only its tasks for as long as it stays the same kind of file. */
export const Use = { everything: 0, source: 1, output: 2 } as const;
export const STAMP_NUMBERS = 3;

export interface Snapshot {
  readonly head: Head;
  /** For each file, the numbers of `writeStamp`. */
  readonly stamps: Float64Array;
  readonly uses: Uint8Array;
  /** For each task of the graph. */
  readonly states: Uint8Array;
  /** For each task, 1 if its record has further outputs than the declared ones. */
  readonly hasMembers: Uint8Array;
  /** The selected tasks, each after its dependencies. */
  readonly order: Int32Array;
  /** The files in each task's record. */
  readonly files: Lists;
  readonly deps: Lists;
  /** The tasks that may edit each task's outputs in place. */
  readonly editors: Lists;
  /** For each task, the index of its chain among the script's. */
  readonly chains: Int32Array;
  readonly names: readonly string[];
  /** The answers of all `files()` calls, joined by NUL. */
  readonly listed: Uint8Array;
}

export const questionOf = ({ cwd, patterns }: Listing): string => JSON.stringify([cwd, patterns]);

export const listOf = ({ starts, items }: Lists, index: number): Int32Array =>
  items.subarray(starts[index], starts[index + 1]);

/** A number that differs when a file becomes another kind of thing. */
export const kindNumber = (file: File): number =>
  Math.min(file.size, 0) * 4 + Number(file.executable) * 2 + Number(file.symlink);

/** The size goes with the identity: the ctime in that changes with any write. A racy source equals nothing. */
export function writeStamp(stamps: Float64Array, index: number, file: File): void {
  stamps[index * STAMP_NUMBERS] = kindNumber(file);
  stamps[index * STAMP_NUMBERS + 1] = file.mtime;
  stamps[index * STAMP_NUMBERS + 2] = file.isRacy && !file.generated ? Number.NaN : file.settledIdentity + file.size;
}

export const hasStamp = (stamps: Float64Array, index: number, file: File): boolean =>
  stamps[index * STAMP_NUMBERS + 2] === file.settledIdentity + file.size &&
  stamps[index * STAMP_NUMBERS + 1] === file.mtime &&
  stamps[index * STAMP_NUMBERS] === kindNumber(file);

/** A stamp goes through links and shows no change in a system's virtual files, which are empty. Those are asked again. */
export function lookOf({ path, question, stamp, answer, links }: PathObservation): Look {
  const proves = question !== 'kind' && question !== 'target' && !(question === 'content' && stamp?.endsWith(' 0'));
  return [path, question, proves ? stamp : null, digestText(JSON.stringify([answer, links]))];
}

/** No value is stored, since it may be a secret. A checksum serves, and spares a no-op the load of a hash function. */
export function variablesChecksum(patterns: readonly string[], env: NodeJS.ProcessEnv): string {
  const tests = patterns.filter((pattern) => pattern.includes('*')).map((pattern) => wildcard(variableKey(pattern)));
  const matching = Object.keys(env).filter((name) => tests.some((test) => test.test(variableKey(name))));
  const values = [...patterns, ...matching.sort()].map((name) => [name, variableIn(env, name)]);
  return wideChecksum(values);
}

const PREFIX = 'snapshot-';
const MOST_KEPT = 8;
export const snapshotPath = (root: string, key: string): string =>
  `${root}/${STATE_FOLDER}/${PREFIX}${(checksumText(key) >>> 0).toString(16)}`;
const padded = (bytes: number): number => Math.ceil(bytes / 8) * 8;
const sumOf = (bytes: Buffer): number =>
  checksum(new Int32Array(bytes.buffer, bytes.byteOffset + 4, bytes.length / 4 - 1));

export function writeSnapshot(
  root: string,
  { head, stamps, uses, states, hasMembers, order, files, deps, editors, chains, listed, names }: Snapshot,
): void {
  const arrays = [
    stamps,
    uses,
    states,
    hasMembers,
    order,
    ...[files, deps, editors].flatMap(({ starts, items }) => [starts, items]),
    chains,
    listed,
  ];
  const parts = [...arrays, Buffer.from(names.join('\0'))].map(
    ({ buffer, byteOffset, byteLength }) => new Uint8Array(buffer, byteOffset, byteLength),
  );
  const json = Buffer.from(JSON.stringify([BUILD_ID, parts.map((part) => part.length), head]));
  const bytes = Buffer.alloc([json, ...parts].reduce((sum, part) => sum + padded(part.length), 8));
  bytes.writeUInt32LE(json.length, 4);
  let offset = 8;
  for (const part of [json, ...parts]) {
    bytes.set(part, offset);
    offset += padded(part.length);
  }
  bytes.writeInt32LE(sumOf(bytes));
  writeAtomically(snapshotPath(root, head.key), bytes);
  removeOldest(`${root}/${STATE_FOLDER}`);
}

function removeOldest(folder: string): void {
  const paths = entriesOf(folder).flatMap(({ name }) => (name.startsWith(PREFIX) ? `${folder}/${name}` : []));
  if (paths.length <= MOST_KEPT) return;
  const age = (path: string): number => -(tryStat(path)?.mtimeMs ?? 0);
  for (const path of paths.sort((a, b) => age(a) - age(b)).slice(MOST_KEPT)) removeFile(path);
}

/** Returns undefined unless there is a whole snapshot for this key and this version of the records. */
export function readSnapshot(root: string, key: string, records: string): Snapshot | undefined {
  const read = tryRead(snapshotPath(root, key));
  if (!read || read.length < 8 || read.length % 8 !== 0) return undefined;
  const bytes = read.byteOffset % 8 === 0 ? read : Buffer.from(Uint8Array.from(read).buffer);
  if (bytes.readInt32LE() !== sumOf(bytes)) return undefined;
  const headEnd = 8 + bytes.readUInt32LE(4);
  const [id, lengths, head]: [string, number[], Head] = JSON.parse(bytes.toString('utf8', 8, headEnd));
  if (id !== BUILD_ID || head.key !== key || head.records !== records) return undefined;
  let offset = padded(headEnd);
  const next = (size: number): [ArrayBufferLike, number, number] => {
    const [start, length = 0] = [offset, lengths.shift()];
    offset += padded(length);
    return [bytes.buffer, bytes.byteOffset + start, length / size];
  };
  const lists = (): Lists => ({ starts: new Int32Array(...next(4)), items: new Int32Array(...next(4)) });
  const [stamps, uses, states] = [new Float64Array(...next(8)), new Uint8Array(...next(1)), new Uint8Array(...next(1))];
  const [hasMembers, order] = [new Uint8Array(...next(1)), new Int32Array(...next(4))];
  const [files, deps, editors] = [lists(), lists(), lists()];
  const [chains, listed] = [new Int32Array(...next(4)), new Uint8Array(...next(1))];
  const names =
    uses.length === 0
      ? []
      : Buffer.from(...next(1))
          .toString()
          .split('\0');
  return { head, stamps, uses, states, hasMembers, order, files, deps, editors, chains, listed, names };
}
