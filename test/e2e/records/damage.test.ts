import * as fs from 'node:fs';
import { build, chain } from 'tsbuild';
import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';

const RECORDS = '.tsbuild/records';

const flip = (bytes, at) => Buffer.concat([bytes.subarray(0, at), Buffer.of(bytes[at] ^ 1), bytes.subarray(at + 1)]);

test.each([
  ['emptied', () => '', 'is damaged', ['a', 'b']],
  ['cut short', (bytes) => bytes.subarray(0, -5), 'is damaged', ['b']],
  ['garbled', (bytes) => flip(bytes, 60), 'is damaged', ['a', 'b']],
  ['followed by zeros', (bytes) => Buffer.concat([bytes, Buffer.alloc(4096)]), 'is damaged', []],
  ['from a newer version', () => 'tsbuild records 999\nwho knows', 'is from a newer tsbuild', ['a', 'b']],
])('records that are %s cost one warning and a rebuild of what was lost', async (_, damage, warning, lost) => {
  const p = project(
    { in: 'text' },
    `const append = executable('sh', { args: ['-c', 'cat "$0" >> "$1"'] });
     chain().from(chain().from('in').run(append).to('a')).run(append).to('b');`,
  );
  await p.build();
  p.write(RECORDS, damage(fs.readFileSync(p.path(RECORDS))));
  const run = await p.build();
  expect(run.output.match(/\.tsbuild\/records is [^;]*/g)).toEqual([`${RECORDS} ${warning}`]);
  expect([run.ran, p.read('b')]).toEqual([lost, 'text']);
  const again = await p.build();
  expect(again.ran).toEqual([]);
  expect(again.output).not.toContain(RECORDS);
});

test('records do not grow with the number of builds, nor keep chains that are gone', async () => {
  const p = project(
    {},
    `import { writeFileSync } from 'node:fs';
     for (let i = 0; i < 50; i++) chain().call(({ output }) => writeFileSync(output, '')).to('out/' + i);
     for (let i = 0; i < 50; i++) chain(process.env.ROUND + '-' + i, { default: true }).from('out').call(() => {});`,
  );
  const sizes = [];
  for (let round = 0; round < 5; round++) {
    expect((await p.build('-B', `ROUND=${round}`)).ran).toHaveLength(100);
    sizes.push(fs.statSync(p.path(RECORDS)).size);
  }
  expect(Math.max(...sizes)).toBeLessThan(sizes[0] * 1.1);
});

test('many small builds are compacted too', async () => {
  const p = project();
  const sizes = [];
  for (let round = 0; round < 100; round++) {
    await build(() => void chain('check', { default: true }).call(() => {}), { root: p.root });
    sizes.push(fs.statSync(p.path(RECORDS)).size);
  }
  expect(sizes.at(-1)).toBeLessThan(Math.max(...sizes));
});
