/**
 * Writes the tar format, in the GNU dialect that GNU tar, BusyBox and libarchive all read. The local `tar` cannot
 * do this job: entries are renamed, links are pointed elsewhere, and the digest must be of the very bytes sent.
 */
import { createReadStream, type Stats } from 'node:fs';
import { sha256 } from '../../fs/digest.ts';

const BLOCK = 512;
const NAME_FIELD = 100;
const LARGEST_OCTAL_SIZE = 8 ** 11 - 1;

type Facts = Pick<Stats, 'mode' | 'size' | 'mtimeMs'>;

export const END_OF_ARCHIVE = Buffer.alloc(2 * BLOCK);

export const folderEntry = (name: string): Buffer => headers('5', name, { mode: 0o755, size: 0, mtimeMs: Date.now() });

export function linkEntry(name: string, target: string): Buffer {
  return headers('2', name, { mode: 0o777, size: 0, mtimeMs: Date.now() }, target);
}

/** Returns the digest of what it yielded, or undefined if the file has shrunk or gone since `stats` was taken. */
export async function* fileEntry(name: string, path: string, stats: Stats): AsyncGenerator<Buffer, string | undefined> {
  yield headers('0', name, stats);
  const hash = sha256();
  let left = stats.size;
  try {
    for await (const chunk of left === 0 ? [] : createReadStream(path, { end: left - 1 })) {
      hash.update(chunk);
      left -= chunk.length;
      yield chunk;
    }
  } catch {
    // The size is promised, so the gap is filled below, and the caller learns that the copy is no good.
  }
  for (let gap = left; gap > 0; gap -= END_OF_ARCHIVE.length) yield END_OF_ARCHIVE.subarray(0, gap);
  yield padding(stats.size);
  return left === 0 ? hash.digest('hex') : undefined;
}

const padding = (size: number): Buffer => Buffer.alloc((BLOCK - (size % BLOCK)) % BLOCK);

function headers(type: string, name: string, facts: Facts, target = ''): Buffer {
  return Buffer.concat([...overflow('K', target), ...overflow('L', name), header(type, name, facts, target)]);
}

/** A name that is too long for its field goes ahead, as an entry of its own. */
function overflow(type: string, text: string): Buffer[] {
  const bytes = Buffer.from(`${text}\0`);
  if (bytes.length <= NAME_FIELD) return [];
  return [header(type, '././@LongLink', { mode: 0, size: bytes.length, mtimeMs: 0 }, ''), bytes, padding(bytes.length)];
}

function header(type: string, name: string, { mode, size, mtimeMs }: Facts, target: string): Buffer {
  const block = Buffer.alloc(BLOCK);
  const octal = (value: number, at: number, digits: number): void => {
    block.write(value.toString(8).padStart(digits, '0'), at);
  };
  block.write(name, 0, NAME_FIELD);
  octal(mode & 0o777, 100, 7);
  octal(0, 108, 7);
  octal(0, 116, 7);
  if (size <= LARGEST_OCTAL_SIZE) octal(size, 124, 11);
  else block.fill(0x80, 124, 125).writeBigUInt64BE(BigInt(size), 128);
  octal(Math.max(0, Math.floor(Math.min(mtimeMs, Date.now()) / 1000)), 136, 11);
  block.write(`        ${type}`, 148);
  block.write(target, 157, NAME_FIELD);
  block.write('ustar  ', 257);
  const checksum = block.reduce((sum, byte) => sum + byte, 0);
  octal(checksum, 148, 6);
  return block.fill(0, 154, 155);
}
