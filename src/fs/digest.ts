import { closeSync, openSync, readSync } from 'node:fs';

/** Past this size a source is sampled, so that a huge data file is not read just to be recorded. */
export const SAMPLE_ABOVE = 64 * 1024 * 1024;
const SAMPLES = 64;
const CHUNK = 64 * 1024;

let buffer: Buffer | undefined;

/** Loaded on first use: a build with nothing to do hashes nothing. */
export const sha256 = () => process.getBuiltinModule('node:crypto').createHash('sha256');

/** For data that is at hand this is several times quicker than `sha256`. */
const hashOnce = (data: string | Uint8Array): string => process.getBuiltinModule('node:crypto').hash('sha256', data);

export const digestText = (text: string | Uint8Array): string => hashOnce(text).slice(0, 24);

/** 52 bits of a hash, as a number above zero. It only ever tells one file's new content from its old. */
export function shorten(hex: string, executable = false): number {
  return Number.parseInt(hex.slice(0, 13), 16) + (executable ? 2 : 1);
}

/** The SHA-256 of a file, or of evenly spread parts of it if `sampledSize` is given. */
export function hashFileSync(path: string, sampledSize?: number): string {
  buffer ??= Buffer.allocUnsafe(CHUNK);
  const fd = openSync(path, 'r');
  try {
    return sampledSize === undefined ? hashWhole(fd, buffer) : hashSamples(fd, buffer, sampledSize);
  } finally {
    closeSync(fd);
  }
}

function hashWhole(fd: number, chunk: Buffer): string {
  let hash: ReturnType<typeof sha256> | undefined;
  for (let filled = 0; ; ) {
    const read = readSync(fd, chunk, filled, CHUNK - filled, null);
    filled += read;
    if (read === 0) return hash?.update(chunk.subarray(0, filled)).digest('hex') ?? hashOnce(chunk.subarray(0, filled));
    if (filled < CHUNK) continue;
    hash = (hash ?? sha256()).update(chunk);
    filled = 0;
  }
}

function hashSamples(fd: number, chunk: Buffer, size: number): string {
  const hash = sha256();
  for (let i = 0; i <= SAMPLES; i++) {
    const read = readSync(fd, chunk, 0, CHUNK, Math.floor(((size - CHUNK) * i) / SAMPLES));
    if (read === 0) break;
    hash.update(chunk.subarray(0, read));
  }
  return hash.digest('hex');
}

/** The SHA-256 of a whole file. A large one is streamed, so that other steps carry on meanwhile. */
export async function hashFile(path: string, size: number): Promise<string> {
  if (size <= 16 * CHUNK) return hashFileSync(path);
  const hash = sha256();
  const { createReadStream } = process.getBuiltinModule('node:fs');
  for await (const chunk of createReadStream(path, { highWaterMark: 16 * CHUNK })) hash.update(chunk);
  return hash.digest('hex');
}
