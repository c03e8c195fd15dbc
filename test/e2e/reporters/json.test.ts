import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { JsonReporter } from '../../../src/report/json.ts';
import { project, REPOSITORY } from '../../support/index.ts';

test('stdout holds nothing but events, whatever the script and the steps print', async () => {
  const p = project(
    { 'in.txt': 'x' },
    `console.log('from the script');
    chain('a').from('in.txt').run(executable('cp')).to('out.txt');
    chain('b').from('out.txt').run(cmd\`sh -c 'echo héllo; exit 3'\`);`,
  );
  await p.build('a');
  const run = await p.run('--json', 'b');
  const events = run.stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect([run.status, run.stderr]).toEqual([1, 'from the script\n']);
  expect(events).toMatchObject([
    { type: 'build-start', total: 2, time: expect.any(Number) },
    { type: 'step-skip', step: { chain: 'a', step: 'cp', outputs: ['out.txt'] } },
    { type: 'step-start', step: { chain: 'b' }, reason: { kind: 'new' } },
    { type: 'step-end', status: 'failed' },
    { type: 'failure', error: { name: 'StepError', kind: 'exit-code', exitCode: 3, location: 'tsbuild.config.ts:3' } },
    { type: 'output', stream: 'stdout', text: 'héllo\n' },
    { type: 'build-end', ran: 0, upToDate: 1, failed: 1, failing: ['b'] },
  ]);
});

test("a script's error is an event, and is on stderr too", async () => {
  const run = await project({}, "throw new Error('broken');").run('--json');
  expect(run.events).toMatchObject([{ type: 'failure', error: { name: 'ScriptError' } }]);
  expect(run).toMatchObject({ status: 2, stderr: expect.stringContaining('broken') });
});

test('output survives being cut inside a character, and being no text at all', () => {
  for (const bytes of [Buffer.from('a語😀é'), Buffer.from([97, 255, 0, 200, 98, 99, 100, 101, 230])]) {
    for (let cut = 0; cut <= bytes.length; cut++) {
      const events = [];
      const reporter = new JsonReporter({ write: (_, line) => events.push(JSON.parse(line)) });
      for (const data of [bytes.subarray(0, cut), bytes.subarray(cut)]) {
        reporter.onEvent({ type: 'output', step: { id: 1 }, stream: 'stdout', data, live: false });
      }
      reporter.close();
      const parts = events.map(({ text, base64 }) => (text ? Buffer.from(text) : Buffer.from(base64, 'base64')));
      expect(Buffer.concat(parts)).toEqual(bytes);
      expect(events.some((event) => event.base64)).toBe(bytes.includes(255));
    }
  }
});

test('the manual has a row for each type of event', () => {
  const read = (name: string) => readFileSync(`${REPOSITORY}/${name}`, 'utf8');
  const types = [...read('src/events/events.ts').matchAll(/type: '([\w-]+)'/g)].map(([, type]) => type);
  expect(types).toContain('step-end');
  for (const type of types) expect(read('docs/command-line.md')).toContain(`\n| \`${type}\` |`);
});
