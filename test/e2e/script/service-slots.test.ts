import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { sh } from '../faults/steps.ts';

const SERVER = `serve(${sh('echo up; exec sleep 1000')}, { ready: 'up' })`;

test.each([
  ['-j', '-j1', '{}'],
  ['a pool', '-j8', '{ pool: one }'],
])('the steps before a service keep to %s, and the service holds no slot', async (_, jobs, options) => {
  const prepare = `run(${sh('echo > "$1"')}, { ...${options}, label: 'prepare' })`;
  const p = project(
    {},
    `const one = pool('one', 1);
     const servers = ['a', 'b', 'c'].map((name) => chain(name).${prepare}.${SERVER});
     chain('test').after(...servers).run(cmd\`true\`, ${options});
     chain('other').${prepare}.to('other.txt');`,
  );
  const run = await p.build(jobs, 'test', 'other');
  const marks = run.events.flatMap((event) =>
    (event.type === 'step-start' || event.type === 'step-end') && event.step.step === 'prepare' ? event.type : [],
  );
  expect(marks).toEqual(Array(4).fill(['step-start', 'step-end']).flat());
  expect(run.ran).toContain('test');
});

test('a service chain that waits for a slot does not start after a failure', async () => {
  const p = project(
    {},
    `chain('bad').run(cmd\`false\`);
     chain('server').run(${sh('echo > "$1"')}).${SERVER};`,
  );
  const run = await p.run('--json', '-j1', 'bad', 'server');
  expect([run.status, run.started]).toEqual([1, ['bad']]);
});
