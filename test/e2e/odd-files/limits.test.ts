import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { sh } from '../faults/steps.ts';

test('a dependency chain 100,000 deep is built in order, and then is up to date', async () => {
  // Most links are groups, since a step for each would take ten seconds.
  const p = project(
    { in: '' },
    `import { writeFileSync } from 'node:fs';
     let last = chain().from('in');
     for (let i = 1; i <= 100_000; i++) {
       last = chain({ default: i === 100_000 }).from(last);
       if (i % 1000 === 0) last.call(({ output, log }) => { writeFileSync(output, ''); log(i); }).to('out/' + i);
     }`,
  );
  const run = await p.run();
  expect([run.status, run.stdout]).toEqual([0, Array.from({ length: 100 }, (_, i) => `${i + 1}000\n`).join('')]);
  expect((await p.run('-q')).status).toBe(0);
});

test('groups that part and meet again a hundred times cost no more than their number', async () => {
  const p = project(
    {},
    `let last = chain().call(() => {});
     for (let i = 0; i < 100; i++) last = chain().after(chain().after(last), chain().after(last));
     chain('end').after(last).call(() => {});`,
  );
  const [first, second] = (await p.build('end')).eventsOf('step-end');
  expect(second.after).toEqual([first.step.id]);
});

test('a chain of 100,000 files is planned from end to end', async () => {
  const p = project(
    { 0: '' },
    `const copy = executable('cp');
     for (let i = 100_000; i > 0; i--) chain().from(String(i - 1)).run(copy).to(String(i));`,
  );
  const lines = (await p.run('-n', '100000')).stdout.match(/^cp .*/gm);
  expect([lines.length, lines[0], lines.at(-1)]).toEqual([100_000, 'cp 0 1', 'cp 99999 100000']);
});

test('a script that never stops adding chains is refused', async () => {
  const run = await project({}, 'for (;;) chain();').run();
  expect([run.status, run.stderr]).toEqual([2, expect.stringMatching(/1,?000,?000/)]);
});

const withDepfile = (write) => `chain().run(${sh(`: > "$1"; ${write}`)}.with({ depfile: 'out.d' })).to('out');`;

test('a depfile of several megabytes is read to its end', async () => {
  const p = project(
    { first: '', last: '' },
    withDepfile(`{ echo 'out: \\'; yes 'first \\' | head -500000; echo last; } > out.d`),
  );
  await p.build();
  expect((await p.build()).ran).toEqual([]);
  expect((await p.write('last', 'new').build()).ran).toEqual(['out']);
});

test('a depfile past the limit is refused unread', async () => {
  const run = await project({}, withDepfile('dd if=/dev/null of=out.d bs=1048576 seek=5000')).run();
  expect([run.status, run.stderr]).toEqual([
    1,
    expect.stringMatching(/depfile out\.d has \d+ bytes, and the limit is/),
  ]);
});
