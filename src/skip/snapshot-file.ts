/**
 * A snapshot's file is a checksum and a byte count as two 32-bit numbers, a JSON head, and then the arrays. Each part is
 * padded to a multiple of 8 bytes. A file that is missing, damaged or from another version is ignored.
 */

import { checksum, checksumText } from '../base/checksum.ts';
import { joinTexts, type Lists, splitTexts } from '../base/lists.ts';
import { BUILD_ID } from '../base/version.ts';
import { entriesOf, removeFile, STATE_FOLDER, tryRead, tryStat, writeAtomically } from '../fs/operations.ts';
import type { Head, Snapshot } from './snapshot.ts';

const PREFIX = 'snapshot-';
const MOST_KEPT = 8;
export const snapshotPath = (root: string, key: string): string =>
  `${root}/${STATE_FOLDER}/${PREFIX}${(checksumText(key) >>> 0).toString(16)}`;
const padded = (bytes: number): number => Math.ceil(bytes / 8) * 8;
const sumOf = (bytes: Buffer): number =>
  checksum(new Int32Array(bytes.buffer, bytes.byteOffset + 4, bytes.length / 4 - 1));

export function writeSnapshot(root: string, snapshot: Snapshot): void {
  const { head, stamps, uses, states, hasMembers, order, files, deps, editors, outline, listed, names } = snapshot;
  const { chains, paths, makers, named, outputs, folders } = outline;
  const parts = [
    stamps,
    ...[uses, states, hasMembers, listed, joinTexts(names), paths, named, folders],
    ...[order, chains, makers],
    ...[files, deps, editors, outputs].flatMap(({ starts, items }) => [starts, items]),
  ].map(({ buffer, byteOffset, byteLength }) => new Uint8Array(buffer, byteOffset, byteLength));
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
  const octets = (): Uint8Array => new Uint8Array(...next(1));
  const numbers = (): Int32Array => new Int32Array(...next(4));
  const lists = (): Lists => ({ starts: numbers(), items: numbers() });
  const stamps = new Float64Array(...next(8));
  const [uses, states, hasMembers, listed, names] = [octets(), octets(), octets(), octets(), splitTexts(octets())];
  const [paths, named, folders] = [octets(), octets(), octets()];
  const [order, chains, makers] = [numbers(), numbers(), numbers()];
  const [files, deps, editors, outputs] = [lists(), lists(), lists(), lists()];
  const outline = { chains, paths, makers, named, outputs, folders };
  return { head, stamps, uses, states, hasMembers, order, files, deps, editors, outline, listed, names };
}
