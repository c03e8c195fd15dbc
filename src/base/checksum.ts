/** A quick check against torn or garbled files, over whole 32-bit words. Any one changed word changes it. */
export function checksum(words: Int32Array): number {
  let sum = 0x811c9dc5 | 0;
  for (let i = 0; i < words.length; i++) {
    sum = Math.imul(sum ^ (words[i] as number), 0x9e3779b1);
    sum ^= sum >>> 15;
  }
  return sum;
}

/** The checksum of a text, for files too small to be worth loading a hash function. */
export function checksumText(text: string): number {
  const words = new Int32Array(Math.ceil(Buffer.byteLength(text) / 4));
  Buffer.from(words.buffer).write(text);
  return checksum(words);
}

/** Two checksums of a list, for values that must not be stored and whose changes must not be missed. */
export const wideChecksum = (values: readonly unknown[]): string =>
  [values, values.toReversed()].map((each) => checksumText(JSON.stringify(each))).join();
