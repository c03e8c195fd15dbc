import { tryRead } from '../fs/operations.ts';

/** A source file's text, however an editor saved it: UTF-8 or UTF-16, with a byte-order mark or none. */
export function readSource(path: string): string | undefined {
  const bytes = tryRead(path);
  if (!bytes) return undefined;
  const [first, second] = bytes;
  const littleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const bigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const even = bytes.subarray(0, bytes.length & ~1);
  const text = littleEndian || bigEndian ? (bigEndian ? even.swap16() : even).toString('utf16le') : bytes.toString();
  return text.replace(/^\uFEFF/, '').replace(/\r\n/g, '\n');
}

/** The first line that is not valid in the encoding that it was read in, if there is one. */
export function firstGarbledLine(path: string, text: string): number | undefined {
  const at = text.indexOf('\uFFFD');
  if (at < 0 || tryRead(path)?.includes('\uFFFD')) return undefined;
  return text.slice(0, at).split('\n').length;
}
