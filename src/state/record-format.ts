/**
 * The file `.tsbuild/records`, format 3: a header, then frames. A later record replaces an earlier one with its id.
 * One with the flag `past` is kept beside that, until the task next passes.
 *
 *   header  "tsbuild records <version>\n", padded with zeros to 24 bytes
 *   frame   int32    checksum of the rest of the frame
 *           uint32   count of numbers
 *           uint32   bytes of text
 *           uint32   count of ranges
 *           float64  numbers: the index of its first shared entry, the count of its shared entries,
 *                    a stamp for each of those, then the numbers of its records
 *           uint32   ranges: the discovered inputs of its records
 *           utf-8    strings, joined by NUL: a name and a role (or '') for each shared entry, then those of its records
 *           zeros    up to a multiple of 8 bytes
 *
 * Discovered inputs are stored once. Each frame adds those that are new to one list of shared entries, and a frame
 * whose first index is 0 starts the list afresh. A range stands for up to 256 neighbours in that list, as
 * `first index * 256 + count - 1`. A record takes ranges until it has all its discovered inputs. A frame refers only
 * to itself and to those before it, so a file that is cut short keeps its whole frames.
 *
 * All is little-endian. `record.ts` says which numbers and strings make a record, and `stamp-kinds.ts`
 * what the numbers of a stamp mean. `earlier-formats.ts` reads formats 1 and 2.
 * A finished task appends a frame of one record; compaction writes frames of many, and drops unused entries.
 */
import { checksum } from '../base/checksum.ts';
import { inferFlags, numbersOfFormat2, recordsOfFormat1 } from './earlier-formats.ts';
import { Flag, TaskRecord } from './record.ts';
import { SharedEntries, SharedEntry } from './shared-entries.ts';
import { type Role, STAMP_NUMBERS, stampAt } from './stamp-kinds.ts';

export const FORMAT_VERSION = 3;
const HEADER_BYTES = 24;
const FRAME_HEAD_BYTES = 16;
const FRAME_HEAD_NUMBERS = 2;
const LONGEST_RANGE = 256;

const padded = (bytes: number): number => Math.ceil(bytes / 8) * 8;

export function encodeHeader(version = FORMAT_VERSION): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.write(`tsbuild records ${version}\n`);
  return header;
}

/** A frame to follow those that hold the stored part of `shared`. Once it is written, all of `shared` is stored. */
export function encodeFrame(records: readonly TaskRecord[], shared = new SharedEntries()): Buffer {
  const ranges = records.flatMap((record) => rangesOf(record.shareIn(shared)));
  const added = shared.list.slice(shared.stored);
  const text = [
    ...added.map(({ name, role = '' }) => `${name}\0${role}`),
    ...records.map((record) => record.ownStrings().join('\0')),
  ].join('\0');
  const head = [shared.stored, added.length];
  for (const { mtime, size, identity, digest } of added) head.push(mtime, size, identity, digest);
  const count = records.reduce((sum, record) => sum + record.numberCount, head.length);
  const rangeStart = FRAME_HEAD_BYTES + count * 8;
  const textStart = rangeStart + ranges.length * 4;
  const textBytes = Buffer.byteLength(text);
  // Slices of Node's buffer pool start on 8-byte boundaries, which the typed views need.
  const frame = Buffer.allocUnsafe(padded(textStart + textBytes)).fill(0);
  const numbers = new Float64Array(frame.buffer, frame.byteOffset + FRAME_HEAD_BYTES, count);
  numbers.set(head);
  let at = head.length;
  for (const record of records) {
    numbers.set(record.ownNumbers(), at);
    at += record.numberCount;
  }
  new Uint32Array(frame.buffer, frame.byteOffset + rangeStart, ranges.length).set(ranges);
  frame.writeUInt32LE(count, 4);
  frame.writeUInt32LE(textBytes, 8);
  frame.writeUInt32LE(ranges.length, 12);
  frame.write(text, textStart);
  frame.writeInt32LE(frameChecksum(frame, 0, frame.length), 0);
  return frame;
}

function rangesOf(indexes: Uint32Array): number[] {
  const ranges: number[] = [];
  for (let i = 0, count = 1; i < indexes.length; i += count, count = 1) {
    const first = indexes[i] as number;
    while (count < LONGEST_RANGE && indexes[i + count] === first + count) count++;
    ranges.push(first * LONGEST_RANGE + count - 1);
  }
  return ranges;
}

function frameChecksum(bytes: Buffer, start: number, end: number): number {
  return checksum(new Int32Array(bytes.buffer, bytes.byteOffset + start + 4, (end - start - 4) / 4));
}

export interface Decoded {
  readonly records: Map<string, TaskRecord>;
  /** Those with the flag `past`. */
  readonly past: Map<string, TaskRecord>;
  /** What a frame that is appended may refer to. */
  shared: SharedEntries;
  frames: number;
  /** The file is in an earlier format, so nothing can be appended to it. */
  readonly outdated: boolean;
  /** Why some or all of the file could not be used. */
  readonly problem?: 'damaged' | 'newer';
}

/** Reads what can be trusted. Old records are safe to keep: each is checked against the disk before it counts. */
export function decode(file: Buffer): Decoded {
  const bytes = file.byteOffset % 8 === 0 ? file : Buffer.from(new Uint8Array(file).buffer);
  const header = bytes.subarray(0, HEADER_BYTES);
  const version = Number(/^tsbuild records (\d+)\n/.exec(header.toString('latin1'))?.[1]);
  const outdated = version < FORMAT_VERSION;
  const decoded: Decoded = { records: new Map(), past: new Map(), shared: new SharedEntries(), frames: 0, outdated };
  if (version > FORMAT_VERSION) return { ...decoded, problem: 'newer' };
  if (!version || !header.equals(encodeHeader(version))) return { ...decoded, problem: 'damaged' };
  for (let start = HEADER_BYTES; start < bytes.length; decoded.frames++) {
    const frame = frameAt(bytes, start);
    const records =
      frame && (version === 1 ? recordsOfFormat1(frame.strings, frame.numbers) : recordsOf(frame, decoded));
    if (!frame || !records) return { ...decoded, problem: 'damaged' };
    for (const record of records) {
      if (outdated) inferFlags(record);
      if (decoded.past.size > 0 && record.passed) decoded.past.delete(record.id);
      decoded[record.has(Flag.past) ? 'past' : 'records'].set(record.id, record);
    }
    start = frame.end;
  }
  return decoded;
}

interface Frame {
  readonly numbers: Float64Array;
  readonly ranges: Uint32Array;
  readonly strings: readonly string[];
  readonly end: number;
}

function frameAt(bytes: Buffer, start: number): Frame | undefined {
  if (start + FRAME_HEAD_BYTES > bytes.length) return undefined;
  const count = bytes.readUInt32LE(start + 4);
  const rangeCount = bytes.readUInt32LE(start + 12);
  const rangeStart = start + FRAME_HEAD_BYTES + count * 8;
  const textStart = rangeStart + rangeCount * 4;
  const textEnd = textStart + bytes.readUInt32LE(start + 8);
  const end = padded(textEnd);
  if (end > bytes.length || frameChecksum(bytes, start, end) !== bytes.readInt32LE(start)) return undefined;
  return {
    numbers: new Float64Array(bytes.buffer, bytes.byteOffset + start + FRAME_HEAD_BYTES, count),
    ranges: new Uint32Array(bytes.buffer, bytes.byteOffset + rangeStart, rangeCount),
    strings: bytes.toString('utf8', textStart, textEnd).split('\0'),
    end,
  };
}

/** Adds the frame's shared entries to `file`, and returns its records, or undefined if it makes no sense. */
function recordsOf({ numbers, ranges, strings }: Frame, file: Decoded): TaskRecord[] | undefined {
  const [first, added = -1] = numbers;
  if (first === 0) file.shared = new SharedEntries();
  const { shared } = file;
  if (first !== shared.stored || !Number.isInteger(added) || added < 0) return undefined;
  if (added * 2 > strings.length || FRAME_HEAD_NUMBERS + added * STAMP_NUMBERS > numbers.length) return undefined;
  let string = 0;
  let number = FRAME_HEAD_NUMBERS;
  for (; string < added * 2; string += 2, number += STAMP_NUMBERS) {
    const role = (strings[string + 1] || undefined) as Role | undefined;
    shared.list.push(new SharedEntry(strings[string] as string, stampAt(numbers, number), role));
  }
  shared.stored = shared.list.length;

  const indexes = indexesOf(ranges, shared.stored);
  if (!indexes) return undefined;
  const records: TaskRecord[] = [];
  const current = file.outdated ? numbersOfFormat2(numbers, number) : numbers;
  for (let index = 0; number < current.length; ) {
    const record = new TaskRecord(strings, string, current, number, shared, indexes, index);
    if (!record.isWellFormed()) return undefined;
    records.push(record);
    string += record.stringCount;
    number += record.numberCount;
    index += record.discoveredCount;
  }
  return records;
}

function indexesOf(ranges: Uint32Array, limit: number): Uint32Array | undefined {
  let total = ranges.length;
  for (let i = 0; i < ranges.length; i++) total += (ranges[i] as number) & 0xff;
  const indexes = new Uint32Array(total);
  for (let i = 0, at = 0; i < ranges.length; i++) {
    const first = (ranges[i] as number) >>> 8;
    const last = first + ((ranges[i] as number) & 0xff);
    if (last >= limit) return undefined;
    for (let index = first; index <= last; index++) indexes[at++] = index;
  }
  return indexes;
}
