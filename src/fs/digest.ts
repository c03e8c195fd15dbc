import { closeSync, openSync, readSync } from 'node:fs';

/** Past this size a source is sampled, so that a huge data file is not read just to be recorded. */
export const SAMPLE_ABOVE = 64 * 1024 * 1024;
const SAMPLES = 64;
const CHUNK = 64 * 1024;

let buffer: Buffer | undefined;

/** Loaded on first use: a build with nothing to do hashes nothing. */
export const sha256 = () => process.getBuiltinModule('node:crypto').createHash('sha256');

export function digestText(text: string | Uint8Array): string {
  return sha256().update(text).digest('hex').slice(0, 24);
}

/** 52 bits of a hash, as a number above zero. It only ever tells one file's new content from its old. */
export function shorten(hex: string, executable = false): number {
  return Number.parseInt(hex.slice(0, 13), 16) + (executable ? 2 : 1);
}

/** The SHA-256 of a file, or of evenly spread parts of it if `sampledSize` is given. */
export function hashFileSync(path: string, sampledSize?: number): string {
  buffer ??= Buffer.allocUnsafe(CHUNK);
  const hash = sha256();
  const fd = openSync(path, 'r');
  try {
    for (let i = 0; sampledSize === undefined || i <= SAMPLES; i++) {
      const position = sampledSize === undefined ? null : Math.floor(((sampledSize - CHUNK) * i) / SAMPLES);
      const read = readSync(fd, buffer, 0, CHUNK, position);
      if (read === 0) break;
      hash.update(buffer.subarray(0, read));
    }
  } finally {
    closeSync(fd);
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
