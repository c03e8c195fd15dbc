import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { sh } from './steps.ts';

const LIMIT = 1000;

/** A chain that stalls the event loop for longer than the limit, once the file `started` is there. It writes `go` first. */
const STALL = `import { existsSync, writeFileSync } from 'node:fs';
  import { setTimeout } from 'node:timers/promises';
  chain('stall').call(async () => {
    while (!existsSync('started')) await setTimeout(2);
    writeFileSync('go', '');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ${LIMIT + 200});
  });`;
const duringStall = (rest: string): string => sh(`: > started; until [ -e go ]; do sleep 0.01; done; ${rest}`);

test.each([
  ['a command that ends', `chain('timed').run(${duringStall('true')}, { timeout: ${LIMIT} })`],
  ['a command that fills its pipe', `chain('timed').run(${duringStall('seq 30000')}, { timeout: ${LIMIT} })`],
  ['a command of exec()', `chain('timed').call(({ exec }) => exec(${duringStall('true')}, { timeout: ${LIMIT} }))`],
  [
    'a service that gets ready',
    `const server = chain('server').serve(${duringStall('echo up; exec sleep 1000')}, { ready: 'up', timeout: ${LIMIT} });
     chain('timed').after(server).run(cmd\`true\`)`,
  ],
])('%s while a function stalls the event loop does not time out', async (_, timed) => {
  const p = project({}, `${STALL} ${timed};`);
  expect((await p.build('-j2', 'stall', 'timed')).ran).toEqual(['stall', 'timed']);
});

test('a command that hangs times out, although the event loop is stalled again and again', async () => {
  const script = `setInterval(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 40), 1);
    chain('hung').run(cmd\`sleep 1000\`, { timeout: 100 });`;
  const run = await project({}, script).run('hung');
  expect([run.status, run.stderr]).toEqual([1, expect.stringContaining('timed out after 100 ms')]);
});
