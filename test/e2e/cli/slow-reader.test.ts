import { expect, test } from 'vitest';
import { BIN, type Project, project, REPOSITORY, until } from '../../support/index.ts';
import { isRunning, litter, pidIn, sh } from '../faults/steps.ts';

/** Starts tsbuild with its stdout in a pipe that is read only once the file `read` is there. */
function behindPipe(p: Project, ...args: string[]) {
  const line = `{ "$@" & echo $! > tsbuild.pid; wait $!; echo $? > status; } | { until [ -e read ]; do sleep 0.02; done; cat; }`;
  return p.spawn('sh', '-c', line, 'sh', process.execPath, BIN, ...args);
}

/** `last` starts once `talk` has ended, which is while its output is being shown. */
const talkThenHang = (talk: string): string =>
  `const talk = chain('talk').${talk};
   chain('last').after(talk).run(${sh('echo half > "$1"; echo $$ > pid; exec sleep 1000')}).to('out');`;

test.each([
  ['a step', 'run(cmd`seq 2000000`)', []],
  ['a step under --watch and --json', 'run(cmd`seq 2000000`)', ['--watch', '--json']],
  ['a function', `call(() => console.log('x'.repeat(1e6)))`, []],
  ['a service', `serve(cmd\`yes\`, { ready: 'y' })`, []],
])('SIGTERM ends the build cleanly while nobody reads what %s prints', async (_, talk, flags) => {
  const p = project({}, talkThenHang(talk));
  const run = behindPipe(p, 'last', ...flags);
  const command = await pidIn(p, 'pid');
  process.kill(await pidIn(p, 'tsbuild.pid'), 'SIGTERM');
  expect(await pidIn(p, 'status')).toBe(143);
  expect([isRunning(command), p.exists('out'), litter(p)]).toEqual([false, false, []]);
  p.write('read', '');
  await run.exit();
});

test('the same holds where stdout is a socket', async () => {
  const p = project({}, talkThenHang('run(cmd`seq 2000000`)'));
  const run = p.start('last');
  run.child.stdout?.pause();
  await pidIn(p, 'pid');
  run.child.kill('SIGTERM');
  expect(await until(() => run.child.exitCode)).toBe(143);
  expect(run.stderr).toContain('interrupted');
});

test('the build goes on while the reader pauses, and the reader then gets everything in order', async () => {
  const p = project(
    {},
    `const a = chain('a').run(cmd\`seq 1 900000\`);
     const b = chain('b').after(a).run(cmd\`seq 900001 900010\`);
     const c = chain('c').after(b).run(${sh('echo $$ > pid')});
     chain('d').after(c).run(cmd\`echo 900011\`, { terminal: true });`,
  );
  const run = behindPipe(p, 'd');
  await pidIn(p, 'pid');
  p.write('read', '');
  const lines = (await run.exit()).stdout.split('\n').slice(0, -1);
  expect([lines.length, lines.findIndex((line, index) => Number(line) !== index + 1)]).toEqual([900011, -1]);
  expect(p.read('status')).toBe('0\n');
});

test('the event loop turns while a large output is handed to a slow listener', async () => {
  const program = `import { build, chain, cmd } from 'tsbuild';
    const turns = new Set();
    let turn = 0;
    let bytes = 0;
    setInterval(() => turn++, 1).unref();
    const onEvent = (event) => {
      if (event.type !== 'output') return;
      bytes += event.data.length;
      turns.add(turn);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    };
    await build(() => chain('talk').run(cmd\`head -c 8000000 /dev/zero\`), { targets: ['talk'], onEvent });
    console.log(bytes, turns.size > 1);`;
  const p = project({ 'main.mjs': program.replace("'tsbuild'", JSON.stringify(`${REPOSITORY}/dist/index.js`)) });
  expect((await p.exec(process.execPath, 'main.mjs')).stdout).toBe('8000000 true\n');
});
