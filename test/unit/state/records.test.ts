import fc from 'fast-check';
import { expect, test } from 'vitest';
import { checksum } from '../../../src/base/checksum.ts';
import { type RecordFields, TaskRecord } from '../../../src/state/record.ts';
import { decode, encodeFrame, encodeHeader } from '../../../src/state/record-format.ts';
import { FUZZING } from '../../model/settings.ts';

const LONG = { timeout: 0 };
const plain = { noNullPrototype: true };
const text = fc.string({ unit: 'binary', maxLength: 6 }).map((each) => each.replaceAll('\0', ''));
const number = fc.double({ noNaN: true });
const stamp = fc.record(
  {
    mtime: number,
    size: number,
    identity: fc.double({ min: 0, noNaN: true }),
    digest: fc.double({ min: 0, noNaN: true }),
  },
  plain,
);
const entries = fc.array(fc.record({ name: text, stamp }, plain), { maxLength: 2 });
const fields = fc.record<RecordFields>(
  {
    id: fc.oneof(fc.constantFrom('a', 'b'), text),
    script: text,
    command: text,
    outcome: fc.constantFrom(0, 1, 2),
    duration: number,
    inputs: entries,
    discovered: entries,
    outputs: entries,
  },
  plain,
);
const frames = fc.array(fc.array(fields, { minLength: 1, maxLength: 3 }), { minLength: 1, maxLength: 3 });

const partsOf = (all: RecordFields[][]) => [encodeHeader(), ...all.map((each) => encodeFrame(each.map(TaskRecord.of)))];
const latest = (all: RecordFields[][]) => new Map(all.flat().map((each) => [each.id, each]));

function read(bytes: Buffer) {
  const { records, problem } = decode(bytes);
  return { records: new Map([...records].map(([id, record]) => [id, record.fields()])), problem };
}

/** The frames that end at or before a position. */
function framesBefore(all: RecordFields[][], position: number) {
  let end = 0;
  const ends = partsOf(all).map((part) => (end += part.length));
  return { intact: all.filter((_, i) => (ends[i + 1] as number) <= position), between: ends.includes(position) };
}

test('records come back as they were written, the latest of each, wherever the bytes lie in memory', LONG, () => {
  const property = fc.property(frames, fc.nat(7), (all, offset) => {
    const bytes = Buffer.concat([Buffer.alloc(offset), ...partsOf(all)]).subarray(offset);
    expect(read(bytes)).toEqual({ records: latest(all), problem: undefined });
  });
  fc.assert(property, FUZZING);
});

test('a file that is cut short keeps exactly its whole frames', LONG, () => {
  const property = fc.property(frames, fc.nat(), (all, at) => {
    const bytes = Buffer.concat(partsOf(all));
    const { intact, between } = framesBefore(all, at % bytes.length);
    const problem = between ? undefined : 'damaged';
    expect(read(bytes.subarray(0, at % bytes.length))).toEqual({ records: latest(intact), problem });
  });
  fc.assert(property, FUZZING);
});

test('a changed byte is noticed, and only the frames before it are trusted', LONG, () => {
  const property = fc.property(frames, fc.nat(), fc.integer({ min: 1, max: 255 }), (all, at, bits) => {
    const bytes = Buffer.concat(partsOf(all));
    const position = at % bytes.length;
    bytes.writeUInt8(bytes.readUInt8(position) ^ bits, position);
    const problem = expect.stringMatching(/^(damaged|newer)$/);
    expect(read(bytes)).toEqual({ records: latest(framesBefore(all, position).intact), problem });
  });
  fc.assert(property, FUZZING);
});

test('noise after the header gives no record', LONG, () => {
  const property = fc.property(fc.uint8Array({ minLength: 1, size: 'medium' }), (noise) => {
    expect(read(Buffer.concat([encodeHeader(), noise]))).toEqual({ records: new Map(), problem: 'damaged' });
  });
  fc.assert(property, FUZZING);
});

test('nonsense under a right checksum gives only whole records', LONG, () => {
  const nonsense = fc.oneof(fc.integer({ min: -2, max: 9 }), fc.double());
  const property = fc.property(fields, fc.nat(4), nonsense, (each, index, value) => {
    const frame = Buffer.from(new Uint8Array(encodeFrame([TaskRecord.of(each)])).buffer);
    frame.writeDoubleLE(value, 16 + 8 * index);
    frame.writeInt32LE(checksum(new Int32Array(frame.buffer, 4)));
    for (const record of decode(Buffer.concat([encodeHeader(), frame])).records.values()) {
      expect(record.command).toBeTypeOf('string');
      expect(record.ownStrings()).toHaveLength(record.stringCount);
      expect(record.ownNumbers()).toHaveLength(record.numberCount);
    }
  });
  fc.assert(property, FUZZING);
});
