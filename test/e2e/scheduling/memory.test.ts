import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';

const env = { TSBUILD_TEST_MEMORY_LIMIT: String(1024 ** 3) };

test('steps that would not fit together wait, and one that is too large runs alone', async () => {
  const p = project();
  const gate = p.gate();
  p.script(`for (const [name, memory] of [['a', '400M'], ['b', '400M'], ['c', '400M'], ['huge', '5G']])
    chain(name, { memory }).run(${gate}).to(name + '.out');`);
  const run = p.start('--json', '-j8', { env });
  const [first] = [await gate.entered(), await gate.entered()];
  await run.waitFor(() => run.started.length >= 2);
  first.release();
  await gate.entered();
  gate.open();
  await run.exit();
  let running = [];
  for (const { type, step } of run.events) {
    if (type === 'step-start') running.push(step.chain);
    if (type === 'step-end') running = running.filter((name) => name !== step.chain);
    expect(running.length).toBeLessThanOrEqual(running.includes('huge') ? 1 : 2);
  }
  expect(run.ran).toHaveLength(4);
});

test('a size that is none is refused', async () => {
  const { output } = await project({}, "chain('a', { memory: 'lots' });").run();
  expect(output).toContain("a size such as '500M' or '2G'");
});
