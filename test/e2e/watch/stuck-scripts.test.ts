import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { COPY, watching } from './support.ts';

const copyTo = (name) => `${COPY} chain().from('a').run(copy).to('${name}');`;

test('Ctrl-C ends a script that loops for ever on a reload', async () => {
  const p = project({ a: 'a' }, copyTo('first'));
  const w = await watching(p);
  p.script(`${copyTo('first')} console.error('looping'); for (;;);`);
  await w.printed('looping');
  expect((await w.stop('SIGINT')).signal).toBe('SIGINT');
});

test('an edit gives up on a top-level await, and what that script declares later counts for nothing', async () => {
  const p = project({ a: 'a' }, copyTo('first'));
  const w = await watching(p);
  p.script(`console.error('stuck'); await new Promise((go) => { globalThis.go = go; }); ${copyTo('late')}`);
  await w.printed('stuck');
  p.script(`globalThis.go(); await new Promise((go) => setImmediate(go)); ${copyTo('fixed')}`);
  await w.settles('fixed', 'a');
  expect([p.exists('late'), w.eventsOf('failure')]).toEqual([false, []]);
  expect((await w.stop('SIGINT')).status).toBe(130);
});

test("a command that starts during a reload still gets the last script's variables", async () => {
  const p = project({ a: 'a' });
  const gate = p.gate();
  p.script(`process.env.OWN = 'set';
    chain('step', { default: true }).from('a').call(({ exec }) => exec(${gate}).then(() => exec(cmd\`sh -c 'echo "[$OWN]" > seen'\`)));`);
  const w = p.start('--watch');
  const entered = await gate.entered();
  p.script(`console.error('stuck'); await new Promise(() => {});`);
  await w.printed('stuck');
  entered.release();
  await expect.poll(() => p.tryRead('seen')).toBe('[set]\n');
  await w.stop('SIGINT');
});
