/**
 * Format 1 of the records, which is only read. Its frames are those of format 2 with no shared entries and no ranges:
 * they hold records alone, and a record has a name and a stamp for each discovered input, after its declared ones.
 */
import { type Entry, type Outcome, TaskRecord } from './record.ts';
import { decodeRole, STAMP_NUMBERS, stampAt } from './stamp-kinds.ts';

/** The records of one frame, or undefined if it makes no sense. */
export function recordsOfFormat1(strings: readonly string[], numbers: Float64Array): TaskRecord[] | undefined {
  let string = 0;
  let number = 0;
  const takeEntries = (count: number, isOutput: boolean): Entry[] =>
    Array.from({ length: count }, () => {
      const { mtime, size, identity, digest } = stampAt(numbers, number);
      number += STAMP_NUMBERS;
      const stamp = { mtime, size, identity: Math.abs(identity), digest: Math.abs(digest) };
      return { name: strings[string++] as string, stamp, role: decodeRole(identity, digest, isOutput) };
    });

  const records: TaskRecord[] = [];
  while (number < numbers.length) {
    const [id = '', script = '', command = ''] = strings.slice(string, string + 3);
    const [outcome, duration = 0, declared = -1, found = -1, written = -1] = numbers.subarray(number, number + 5);
    string += 3;
    number += 5;
    const total = declared + found + written;
    if (![declared, found, written].every((count) => Number.isInteger(count) && count >= 0)) return undefined;
    if (string + total > strings.length || number + total * STAMP_NUMBERS > numbers.length) return undefined;
    const inputs = takeEntries(declared, false);
    const discovered = takeEntries(found, false);
    const outputs = takeEntries(written, true);
    records.push(
      TaskRecord.of({ id, script, command, outcome: outcome as Outcome, duration, inputs, discovered, outputs }),
    );
  }
  return records;
}
