import { statSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { checksum } from '../../../src/base/checksum.ts';
import { type RecordFields, TaskRecord } from '../../../src/state/record.ts';
import { decode, encodeFrame, encodeHeader } from '../../../src/state/record-format.ts';
import { RecordStore } from '../../../src/state/record-store.ts';
import { SharedEntries } from '../../../src/state/shared-entries.ts';
import { FUZZING } from '../../model/settings.ts';
import { project } from '../../support/index.ts';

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
const STAMP = { mtime: 1, size: 2, identity: 3, digest: 4 };
const common = fc.constantFrom(
  { name: 'x.h', stamp: STAMP },
  { name: 'x.h', stamp: STAMP, role: 'state' as const },
  { name: 'x.h', stamp: { ...STAMP, mtime: 5 } },
  { name: 'y.h', stamp: STAMP },
);
const fields = fc.record<RecordFields>(
  {
    id: fc.oneof(fc.constantFrom('a', 'b'), text),
    script: text,
    command: text,
    outcome: fc.constantFrom(0, 1, 2),
    duration: number,
    inputs: entries,
    discovered: fc.oneof(entries, fc.array(common, { maxLength: 4 })),
    outputs: entries,
  },
  plain,
);
const frames = fc.array(fc.array(fields, { minLength: 1, maxLength: 3 }), { minLength: 1, maxLength: 3 });

function partsOf(all: RecordFields[][]) {
  const shared = new SharedEntries();
  const frameOf = (each: RecordFields[]) => {
    const frame = encodeFrame(each.map(TaskRecord.of), shared);
    shared.stored = shared.list.length;
    return frame;
  };
  return [encodeHeader(), ...all.map(frameOf)];
}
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
  const property = fc.property(fields, fc.nat(6), nonsense, (each, index, value) => {
    const frame = Buffer.from(new Uint8Array(encodeFrame([TaskRecord.of(each)])).buffer);
    frame.writeDoubleLE(value, 16 + 8 * index);
    frame.writeInt32LE(checksum(new Int32Array(frame.buffer, 4)));
    for (const record of decode(Buffer.concat([encodeHeader(), frame])).records.values()) {
      expect(record.discoveredNames()).toHaveLength(record.discoveredCount);
      expect(record.command).toBeTypeOf('string');
      expect(record.ownStrings()).toHaveLength(record.stringCount);
      expect(record.ownNumbers()).toHaveLength(record.numberCount);
    }
  });
  fc.assert(property, FUZZING);
});

const objectOf = (id: string, headers: number[]) =>
  TaskRecord.of({
    id,
    script: 'tsbuild.config.ts',
    command: `run ["cc","-c","-O2","-Iinclude","-MD","-MF","<temp0>.d","-o","${id}","${id}.c"]`,
    outcome: 0,
    duration: 1,
    inputs: [`${id}.c`, '/usr/bin/cc'].map((name) => ({ name, stamp: STAMP })),
    discovered: headers.map((n) => ({ name: `include/some/library/header${n}.h`, stamp: { ...STAMP, size: n } })),
    outputs: [{ name: id, stamp: STAMP }],
  });

function opened(root: string): RecordStore {
  const store = new RecordStore(root);
  store.load((text) => expect.fail(text));
  return store;
}

test('2,000 objects, each with its own 200 of 5,003 headers, take under 5 MB before and after compaction', () => {
  const p = project();
  const store = opened(p.root);
  const nth = (n: number) =>
    objectOf(
      `build/${n}.o`,
      Array.from({ length: 200 }, (_, i) => (n * 31 + i * (n + 2)) % 5003),
    );
  for (let n = 0; n < 2000; n++) store.put(nth(n));
  for (const _ of ['appended', 'compacted']) {
    expect(statSync(p.path('.tsbuild/records')).size).toBeLessThan(5e6);
    expect(opened(p.root).get('build/1999.o')?.fields()).toEqual(nth(1999).fields());
    store.flush();
  }
});

test('a new stamp for a shared entry reaches only the record that was given it, and is saved', () => {
  const p = project();
  const first = opened(p.root);
  const headers = Array.from({ length: 600 }, (_, i) => i);
  for (const id of ['a', 'b']) first.put(objectOf(id, headers));
  first.flush();
  const second = opened(p.root);
  const a = second.get('a') as TaskRecord;
  a.restamp(a.discoveredAt(300), 99);
  second.amend(a);
  second.flush();
  const mtimes = [...opened(p.root).all()].map((record) => record.discovered().map(({ stamp }) => stamp.mtime));
  expect(mtimes).toEqual([headers.map((n) => (n === 300 ? 99 : 1)), headers.map(() => 1)]);
});
