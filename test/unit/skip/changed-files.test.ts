import { once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { joinTexts, marked } from '../../../src/base/lists.ts';
import { File } from '../../../src/fs/file.ts';
import { changedFiles } from '../../../src/skip/changed-files.ts';
import { STAMP_NUMBERS, writeStamp } from '../../../src/skip/snapshot.ts';
import { project, REPOSITORY } from '../../support/index.ts';

/** So many stamps of a file that stays, but for those at `changed`, which are of a file that has appeared since. */
function snapshotOf(count, changed) {
  const p = project({});
  const [stays, appears] = [process.execPath, p.path('new')].map((path) => new File(path, '', '').stat());
  const files = Array.from({ length: count }, (_, index) => (changed.includes(index) ? appears : stays));
  const stamps = new Float64Array(count * STAMP_NUMBERS);
  for (const [index, file] of files.entries()) writeStamp(stamps, index, file);
  p.write('new', '');
  return { names: files.map((file) => file.name), stamps };
}

test('a further thread compares the batches that are free, and no others', async () => {
  const { names, stamps } = snapshotOf(2500, [0, 999, 1000, 2000, 2499]);
  const batches = new Int32Array(new SharedArrayBuffer(12)).fill(1, 1, 2);
  const changed = new Uint8Array(new SharedArrayBuffer(names.length));
  const workerData = { names: joinTexts(names), stamps, batches, changed };
  await once(new Worker(join(REPOSITORY, 'dist/stat-thread.cjs'), { workerData }), 'exit');
  expect([marked(changed), [...batches]]).toEqual([
    [0, 999, 2000, 2499],
    [2, 1, 2],
  ]);
});

test('every change is found even if no thread can start, as none can beside the sources', () => {
  const changed = [0, 999, 1000, 31_234, 50_499];
  expect(changedFiles(snapshotOf(50_500, changed))).toEqual(changed);
});
