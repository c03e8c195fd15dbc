import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';

test('a lane for each slot, with no overlap, and the critical path', async () => {
  const p = project();
  const gate = p.gate();
  p.script(`const slow = chain('slow').run(${gate});
    const quick = [1, 2, 3].map((n) => chain('quick' + n).run(cmd\`true\`));
    chain('last').after(slow, quick).run(cmd\`true\`);`);
  const run = p.start('-j2', '--trace', 'logs/trace.json', 'last');
  await gate.entered();
  await run.printed('[3/5]');
  // Long enough that the held step is the slowest, even if it was the last to start.
  await new Promise((resolve) => setTimeout(resolve, 300));
  gate.open();
  await run.exit();

  const { traceEvents } = JSON.parse(p.read('logs/trace.json'));
  const spans = traceEvents.filter((event) => event.ph === 'X').sort((a, b) => a.ts - b.ts);
  const lanes = traceEvents.filter((event) => event.name === 'thread_name').map((event) => event.tid);
  expect([spans.length, lanes.length]).toEqual([5, 2]);
  for (const lane of lanes) {
    const own = spans.filter((span) => span.tid === lane);
    for (let i = 1; i < own.length; i++) expect(own[i].ts).toBeGreaterThanOrEqual(own[i - 1].ts + own[i - 1].dur);
  }
  expect(spans.filter((span) => span.cat.includes('critical')).map((span) => span.name)).toEqual([
    'slow (gate)',
    'last (true)',
  ]);
  expect(run.stderr).toMatch(
    /critical path: \S+\n.* slow \(gate\)\n.* last \(true\)\nslowest steps:\n.* slow \(gate\)\n(.*\n){4}5 ran/,
  );
});

test('a failed build has a trace too, and the failure still comes last', async () => {
  const p = project({}, `chain('bad').run(cmd\`false\`);`);
  const run = await p.run('--trace', 'trace.json', 'bad');
  expect(run.stderr).toMatch(/slowest steps:\n.*\nerror: /);
  expect(JSON.parse(p.read('trace.json')).traceEvents.at(-1)).toMatchObject({ args: { status: 'failed' } });
});
