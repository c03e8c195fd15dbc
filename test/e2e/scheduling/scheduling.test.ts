import { availableParallelism } from 'node:os';
import { expect, test } from 'vitest';
import { BIN, lacks, project } from '../../support/index.ts';

/** The most steps that were running at once. */
function peak(run, counts = (_chain) => true) {
  let [now, most] = [0, 0];
  for (const { type, step } of run.events) {
    if (type === 'step-start' && counts(step.chain)) most = Math.max(most, ++now);
    if (type === 'step-end' && counts(step.chain)) now--;
  }
  return most;
}

test.each([
  [['-j1'], 1],
  [['-j', '3'], 3],
  [[], availableParallelism()],
])('%j runs %i commands at once', async (flags, jobs) => {
  const p = project();
  const gate = p.gate();
  p.script(`for (let i = 0; i < ${jobs + 2}; i++) chain().run(${gate}).to('out/' + i);`);
  const run = p.start('--json', ...flags);
  const calls = await Promise.all(Array.from({ length: jobs }, () => gate.entered()));
  calls[0].release();
  await gate.entered();
  expect(gate.calls).toHaveLength(jobs + 1);
  gate.open();
  await run.exit();
  expect([run.status, run.ran.length, peak(run)]).toEqual([0, jobs + 2, jobs]);
});

test('a step starts as soon as its own producers finish', async () => {
  const p = project();
  const [slow, quick, next] = [p.gate(), p.gate(), p.gate()];
  p.script(`const slow = chain().run(${slow}).to('slow'); const quick = chain().run(${quick}).to('quick');
    chain().from(slow, chain().from(quick).run(${next}).to('next')).run(cmd\`cat {in} > {out}\`).to('all');`);
  const run = p.start('--json', '-j2');
  await slow.entered();
  (await quick.entered()).release();
  (await next.entered()).release();
  await run.next('step-end', (event) => event.step.chain === 'next');
  expect(run.started).not.toContain('all');
  slow.open();
  expect((await run.exit()).ran).toEqual(['all', 'next', 'quick', 'slow']);
});

test('a file from the middle of a chain is ready before the chain ends', async () => {
  const p = project({ a: 'text' });
  const gate = p.gate();
  p.script(`chain().from('a').run(executable('cp'), { output: 'mid' }).run(${gate}).to('end');
    chain('user').from('mid').run(executable('cp')).to('o');`);
  const run = p.start('--json', '-j2');
  await run.next('step-end', (event) => event.step.chain === 'user');
  expect(p.read('o')).toBe('text');
  gate.open();
  expect((await run.exit()).status).toBe(0);
});

test('a pool holds its steps to its limit, and those that wait take no job slot', async () => {
  const p = project();
  const [link, other] = [p.gate(), p.gate()];
  p.script(`chain({ pool: pool('link', 1) }).run(${link}).to('link1');
    for (const n of [2, 3]) chain().run(${link}, { pool: pool('link', 1) }).to('link' + n);
    for (const n of [1, 2]) chain().run(${other}).to('other' + n);`);
  const run = p.start('--json', '-j3');
  await Promise.all([link.entered(), other.entered(), other.entered()]);
  other.open();
  link.open();
  await run.exit();
  expect([run.ran.length, peak(run, (chain) => chain.startsWith('link'))]).toEqual([5, 1]);
});

test('a chain that many need runs once', async () => {
  const p = project(
    { a: '' },
    `const cp = executable('cp'); const base = chain('base').from('a').run(cp).to('base');
     for (const n of '123') chain().from(n === '1' ? base : 'base').run(cp).to(n);`,
  );
  expect((await p.build('1', '2', '3', 'base', 'base')).ran).toEqual(['1', '2', '3', 'base']);
});

test.skipIf(lacks('strace'))('one target stats only what it needs, and each file once', async () => {
  const p = project(
    { 'wanted.in': '', 'unwanted.in': '' },
    "for (const name of ['wanted', 'unwanted']) chain(name).from(`${name}.in`).run(executable('cp')).to(`${name}.out`);",
  );
  await p.build();
  await p.exec('strace', '-f', '-qq', '-e', 'trace=%file', '-o', '../trace', process.execPath, BIN, 'wanted');
  expect(
    p
      .read('../trace')
      .match(/\w*wanted\.(in|out)/g)
      .sort(),
  ).toEqual(['wanted.in', 'wanted.out']);
});
