/**
 * The earlier formats of the records, which are only read.
 *
 * In format 2 a record lacks the flags and the time of its end. Format 1 also has no shared entries and no ranges: its
 * frames hold records alone, and a record has a name and a stamp for each discovered input, after its declared ones.
 */
import { type Entry, Flag, type Outcome, TaskRecord } from './record.ts';
import { decodeRole, isTransient, kindOf, STAMP_NUMBERS, stampAt } from './stamp-kinds.ts';

const HEAD_NUMBERS = 5;

/** The numbers of a frame in format 2, as they are today. Its records start at `first`. */
export function numbersOfFormat2(numbers: Float64Array, first: number): Float64Array {
  const widened = Array.from(numbers.subarray(0, first));
  for (let at = first; at < numbers.length; ) {
    const head = numbers.subarray(at, at + HEAD_NUMBERS);
    const end = at + HEAD_NUMBERS + STAMP_NUMBERS * Math.max(0, (head[2] ?? 0) + (head[4] ?? 0) || 0);
    widened.push(...head, 0, 0);
    for (const number of numbers.subarray(at + HEAD_NUMBERS, end)) widened.push(number);
    at = end;
  }
  return new Float64Array(widened);
}

/** These formats do not say whether an input that changed during the run was consumed, so that is assumed. */
export function inferFlags(record: TaskRecord): void {
  if (record.inputs().some(({ stamp }) => kindOf(stamp) === 'changedDuringRun' && !isTransient(stamp)))
    record.set(Flag.lostInput).set(Flag.consumed);
}

/** The records of one frame in format 1, or undefined if it makes no sense. */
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
    const [outcome, duration = 0, declared = -1, found = -1, written = -1] = numbers.subarray(
      number,
      number + HEAD_NUMBERS,
    );
    string += 3;
    number += HEAD_NUMBERS;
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
