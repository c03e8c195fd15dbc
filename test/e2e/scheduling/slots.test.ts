import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';

test.each([
  [1, 3],
  [3, 1],
])('machines of one name keep to their own slots, %i and %i', async (...counts) => {
  const script = `import { chain, cmd, local } from 'tsbuild';
    for (const slots of [${counts}]) for (const n of [1, 2, 3, 4])
      chain(slots + '-' + n, { default: true, machine: { name: 'box', slots, run: local.run } }).run(cmd\`true\`);`;
  const run = await project({}, script).build();
  const running = { 1: 0, 3: 0 };
  const most = { 1: 0, 3: 0 };
  for (const event of run.events) {
    if (event.type !== 'step-start' && event.type !== 'step-end') continue;
    const slots = event.step.chain[0] as '1' | '3';
    running[slots] += event.type === 'step-start' ? 1 : -1;
    most[slots] = Math.max(most[slots], running[slots]);
  }
  expect(most).toEqual({ 1: 1, 3: 3 });
  expect(new Set(run.eventsOf('step-start').map((event) => event.lane)).size).toBe(4);
});
