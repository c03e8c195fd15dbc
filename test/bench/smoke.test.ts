import { expect, test } from 'vitest';
import { lacks, project, REPOSITORY } from '../support/index.ts';

const bench = (...args) =>
  project()
    .spawn(process.execPath, `${REPOSITORY}/test/bench/run.js`, ...args)
    .exit();

test.skipIf(process.platform !== 'linux' || lacks('cc', 'ninja', 'make'))(
  'the benchmark runs, at tiny sizes',
  async () => {
    const { status, stdout, stderr } = await bench('--smoke', '--ninja-only', 'full-10k', 'watch', 'growth');
    expect(status, stderr).toBe(0);
    // The cases that the targets of `watch` compare with are run too.
    expect(stdout.match(/\| (met|\*\*missed\*\*) \|$/gm)).toHaveLength(8);
    expect(stdout).toMatch(/script reloads \| \d+ MiB, \d+ files/);
    expect(stdout).toMatch(/^\| 990,000( \| [\d.]+ m?s, \d+ MiB){3}/m);
  },
);

test('an unknown case is refused', async () => {
  const { status, stderr } = await bench('nothing');
  expect([status, stderr]).toEqual([2, expect.stringContaining('noop-10k')]);
});
