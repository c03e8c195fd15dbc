/**
 * The file `.tsbuild/records`: a header, then frames. A later record replaces an earlier one with its id.
 *
 *   header  "tsbuild records <version>\n", padded with zeros to 24 bytes
 *   frame   int32    checksum of the rest of the frame
 *           uint32   count of numbers
 *           uint32   bytes of text
 *           uint32   zero
 *           float64  the numbers of its records, one record after another
 *           utf-8    the strings of its records, joined by NUL, padded with zeros to a multiple of 8 bytes
 *
 * All is little-endian. `record.ts` says which numbers and strings make a record, and `stamp-kinds.ts`
 * what the numbers of a stamp mean.
 * A finished task appends a frame of one record; compaction writes frames of many.
 */
import { checksum } from '../base/checksum.ts';
import { TaskRecord } from './record.ts';

export const FORMAT_VERSION = 1;
const HEADER_BYTES = 24;
const FRAME_HEAD_BYTES = 16;

const padded = (bytes: number): number => Math.ceil(bytes / 8) * 8;

export function encodeHeader(): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.write(`tsbuild records ${FORMAT_VERSION}\n`);
  return header;
}

export function encodeFrame(records: readonly TaskRecord[]): Buffer {
  const text = records.map((record) => record.ownStrings().join('\0')).join('\0');
  const count = records.reduce((sum, record) => sum + record.numberCount, 0);
  const textStart = FRAME_HEAD_BYTES + count * 8;
  const textBytes = Buffer.byteLength(text);
  // Slices of Node's buffer pool start on 8-byte boundaries, which the typed views need.
  const frame = Buffer.allocUnsafe(textStart + padded(textBytes)).fill(0);
  const numbers = new Float64Array(frame.buffer, frame.byteOffset + FRAME_HEAD_BYTES, count);
  let at = 0;
  for (const record of records) {
    numbers.set(record.ownNumbers(), at);
    at += record.numberCount;
  }
  frame.writeUInt32LE(count, 4);
  frame.writeUInt32LE(textBytes, 8);
  frame.write(text, textStart);
  frame.writeInt32LE(frameChecksum(frame, 0, frame.length), 0);
  return frame;
}

function frameChecksum(bytes: Buffer, start: number, end: number): number {
  return checksum(new Int32Array(bytes.buffer, bytes.byteOffset + start + 4, (end - start - 4) / 4));
}

export interface Decoded {
  readonly records: Map<string, TaskRecord>;
  readonly frames: number;
  /** Why some or all of the file could not be used. */
  readonly problem?: 'damaged' | 'newer';
}

/** Reads what can be trusted. Old records are safe to keep: each is checked against the disk before it counts. */
export function decode(file: Buffer): Decoded {
  const bytes = file.byteOffset % 8 === 0 ? file : Buffer.from(new Uint8Array(file).buffer);
  const records = new Map<string, TaskRecord>();
  if (!bytes.subarray(0, HEADER_BYTES).equals(encodeHeader())) {
    const version = Number(/^tsbuild records (\d+)\n/.exec(bytes.toString('latin1', 0, HEADER_BYTES))?.[1]);
    return { records, frames: 0, problem: version > FORMAT_VERSION ? 'newer' : 'damaged' };
  }
  let frames = 0;
  for (let start = HEADER_BYTES; start < bytes.length; frames++) {
    const end = decodeFrame(bytes, start, records);
    if (end === undefined) return { records, frames, problem: 'damaged' };
    start = end;
  }
  return { records, frames };
}

function decodeFrame(bytes: Buffer, start: number, records: Map<string, TaskRecord>): number | undefined {
  if (start + FRAME_HEAD_BYTES > bytes.length) return undefined;
  const count = bytes.readUInt32LE(start + 4);
  const textBytes = bytes.readUInt32LE(start + 8);
  const textStart = start + FRAME_HEAD_BYTES + count * 8;
  const end = textStart + padded(textBytes);
  if (end > bytes.length || frameChecksum(bytes, start, end) !== bytes.readInt32LE(start)) return undefined;
  const numbers = new Float64Array(bytes.buffer, bytes.byteOffset + start + FRAME_HEAD_BYTES, count);
  const strings = bytes.toString('utf8', textStart, textStart + textBytes).split('\0');
  for (let string = 0, number = 0; number < count; ) {
    const record = new TaskRecord(strings, string, numbers, number);
    if (!record.isWellFormed()) return undefined;
    records.set(record.id, record);
    string += record.stringCount;
    number += record.numberCount;
  }
  return end;
}
