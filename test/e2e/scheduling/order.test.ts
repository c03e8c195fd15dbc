import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { TaskRecord } from '../../../src/state/record.ts';
import { decode, encodeFrame, encodeHeader } from '../../../src/state/record-format.ts';
import { type Project, project } from '../../support/index.ts';
import { shell } from '../staleness/support.ts';

/** A chain that fails while there is a file `<name>.broken`. */
const step = (name: string, ...from: string[]) =>
  `chain('${name}').from(${JSON.stringify(from)}).run(${shell(`[ ! -e ${name}.broken ] && echo > ${name}`)}).to('${name}');`;

const recordsOf = (p: Project) => decode(fs.readFileSync(p.path('.tsbuild/records'))).records;

/** Puts these durations on record, so that no test depends on how long a step really took. */
function setDurations(p: Project, durations: Record<string, number>): void {
  const records = [...recordsOf(p)].map(([id, old]) =>
    TaskRecord.of({ ...old.fields(), duration: durations[id] ?? 1 }),
  );
  p.write('.tsbuild/records', Buffer.concat([encodeHeader(), encodeFrame(records)]));
}

test("a step's duration is recorded, and a failure does not replace it", async () => {
  const p = project({}, step('a'));
  const [end] = (await p.build()).eventsOf('step-end');
  expect(recordsOf(p).get('a')?.duration).toBeGreaterThan(0);
  expect(recordsOf(p).get('a')?.duration).toBeLessThanOrEqual((end?.duration ?? 0) + 1);
  setDurations(p, { a: 5000 });
  await p.write('a.broken', '').run('-B');
  expect(recordsOf(p).get('a')?.duration).toBe(5000);
});

test('with nothing on record, the path with the most steps starts first', async () => {
  const p = project({}, step('lone') + step('first') + step('second', 'first') + step('third', 'second'));
  expect((await p.build('-j1')).started.slice(0, 2)).toEqual(['first', 'second']);
});

test('the longest remaining path starts first, not the longest step', async () => {
  const p = project({}, step('short') + step('long') + step('head') + step('tail', 'head'));
  await p.build();
  setDurations(p, { short: 100, long: 500, head: 400, tail: 300 });
  expect((await p.build('-B', '-j1')).started).toEqual(['head', 'long', 'tail', 'short']);
});

test('a step that failed last time goes ahead of all, with what it waits for', async () => {
  const p = project({ 'fragile.broken': '' }, step('long') + step('needed') + step('fragile', 'needed'));
  expect((await p.run('-k')).status).toBe(1);
  p.remove('fragile.broken');
  setDurations(p, { long: 3_600_000 });
  expect((await p.build('-B', '-j1')).started).toEqual(['needed', 'fragile', 'long']);
  setDurations(p, { long: 3_600_000 });
  expect((await p.build('-B', '-j1')).started).toEqual(['long', 'needed', 'fragile']);
});
