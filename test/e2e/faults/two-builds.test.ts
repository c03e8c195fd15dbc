import { expect, test } from 'vitest';
import { BIN, project } from '../../support/index.ts';
import { litter, sh } from './steps.ts';

function gated() {
  const p = project({ a: 'a', b: 'b' });
  const gate = p.gate();
  p.script(
    `chain('slow').from('a').run(${gate}).to('a.out'); chain('quick').from('b').run(executable('cp')).to('b.out');`,
  );
  return { p, gate };
}

test('the second build says whom it waits for, and then plans afresh', async () => {
  const { p, gate } = gated();
  await p.build('quick');
  const first = p.start('slow');
  await gate.entered();
  const second = p.start('--json');
  await second.printed(`waiting for another tsbuild in this root (pid ${first.pid})`);
  p.write('b', 'edited meanwhile');
  gate.open();
  expect([(await first.exit()).status, (await second.exit()).status]).toEqual([0, 0]);
  expect([second.ran, p.read('b.out')]).toEqual([['quick'], 'edited meanwhile']);
});

test('a build that waits can be interrupted, and one that only looks does not wait', async () => {
  const { p, gate } = gated();
  const first = p.start('slow');
  await gate.entered();
  const second = p.start('--clean');
  await second.printed('waiting for');
  expect((await second.stop('SIGINT')).status).toBe(130);
  expect(second.stderr).not.toContain('error');
  expect((await p.run('-q')).status).toBe(1);
  gate.open();
  expect((await first.exit()).status).toBe(0);
});

test("a dead owner's lock frees itself", async () => {
  const { p, gate } = gated();
  const first = p.start('slow');
  await gate.entered();
  const second = p.start('quick');
  await second.printed('waiting for');
  await first.stop('SIGKILL');
  expect((await second.exit()).status).toBe(0);
  expect(litter(p)).toEqual([]);
});

test('builds that start together run each step once', async () => {
  const p = project({}, `for (const out of 'abc') chain().run(${sh('echo "$1" >> log; : > "$1"')}).to(out);`);
  await Promise.all([1, 2, 3, 4].map(() => p.build()));
  expect(p.read('log').split('\n').sort().join('')).toBe('abc');
});

const TSBUILD = `'${process.execPath}' '${BIN}' inner`;

test.each([
  ['a command', `.run(${sh(TSBUILD)})`],
  ['a command with no environment', `.run(${sh(TSBUILD)}, { inheritEnv: ['PATH', 'TEST_PROJECT', 'TSBUILD_TEST_*'] })`],
  ['a command that has left its parent', `.run(${sh(`({ sleep 0.1; ${TSBUILD}; } &) | cat; false`)})`],
  ['a function', `.call(() => build(() => void chain('inner').call(() => {}), { root: process.cwd() }))`],
])('%s that calls tsbuild on the same root gets an error', async (_, step) => {
  const run = await project({}, `chain('outer')${step}; chain('inner').call(() => {});`).run('outer');
  expect([run.status, run.stderr]).toEqual([1, expect.stringContaining('started tsbuild on the same root')]);
});

test('a step may build another root', async () => {
  const p = project({}, `chain('outer').run(${sh(`${TSBUILD} -C sub`)});`);
  await p.script(`chain('inner').run(executable('touch')).to('out');`, 'sub/tsbuild.config.ts').build('outer');
  expect(p.exists('sub/out')).toBe(true);
});
