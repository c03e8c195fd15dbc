import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { BIN, project } from '../../support/index.ts';

const COPY = `chain('a').from('in.txt').run(executable('cp')).to('out.txt');`;

test('-q exits 1 while something is stale, 0 when nothing is, and 2 on an error', async () => {
  const p = project({ 'in.txt': 'x' }, COPY);
  expect(await p.run('-q')).toMatchObject({ status: 1, output: '' });
  await p.build();
  expect(await p.run('-q')).toMatchObject({ status: 0, output: '' });
  expect((await p.run('-q', '-B')).status).toBe(1);
  p.remove('in.txt');
  expect((await p.run('-q')).status).toBe(2);
});

test('a missing input exits 2, and a missing program 1', async () => {
  const p = project({}, `${COPY} chain('b').run(cmd\`no-such-program\`);`);
  expect(await p.run('a')).toMatchObject({ status: 2, stderr: expect.stringContaining('in.txt') });
  expect(await p.run('b')).toMatchObject({ status: 1, stderr: expect.stringContaining('no-such-program') });
});

test.each(['-n', '-q', '--list', '--graph', '--compdb', '--clean -n'])(
  '%s leaves a fresh root as it is',
  async (line) => {
    const p = project({ 'in.txt': 'x' }, COPY);
    const before = p.list();
    expect((await p.run(...line.split(' '))).stderr).toBe('');
    expect(p.list()).toEqual(before);
  },
);

test.each([
  ['await new Promise(() => {});', /awaits a promise that can never settle/],
  ['process.exit(0);', /called process.exit\(0\)\n {2}at tsbuild.config.ts:2/],
  ['try { process.exit(3); } catch {}', /called process.exit\(3\)/],
  ["Promise.reject(new Error('forgotten'));", /forgotten\n {2}at tsbuild.config.ts:2/],
  ["await new Promise(() => setTimeout(() => { throw new Error('late'); }));", /late\n {2}at tsbuild.config.ts:2/],
])('a script with %s exits 2 and builds nothing', async (code, message) => {
  const p = project({ 'in.txt': 'x' }, `${COPY}\n${code}`);
  const run = await p.run();
  expect(run.stderr).toMatch(message);
  expect([run.status, p.exists('out.txt')]).toEqual([2, false]);
});

test.each([
  ['process.exit(0)', /process.exit\(0\)/],
  ["{ Promise.reject(new Error('forgotten')); }", /forgotten\n {2}at tsbuild.config.ts:1/],
  ["new Promise(() => setTimeout(() => { throw new Error('late'); }))", /late\n {2}at tsbuild.config.ts:1/],
  ['new Promise(() => {})', /never/],
])('a function step with %s exits 1', async (code, message) => {
  const run = await project({}, `chain('f').call(() => ${code});`).run('f');
  expect(run.stderr).toMatch(message);
  expect(run.status).toBe(1);
});

test.each([
  ['SIGHUP', 129],
  ['SIGINT', 130],
  ['SIGTERM', 143],
] as const)('%s ends the commands and exits %i', async (signal, status) => {
  const p = project();
  const gate = p.gate();
  const run = p.script(`chain('wait').run(${gate});`).start('wait');
  await gate.entered();
  await run.stop(signal);
  expect(run.status).toBe(status);
  expect(run.stderr).toMatch(/interrupted: 0 ran, 0 up to date, 0 failed, 1 not run in \S+\n$/);
  await expect.poll(() => p.processes()).toEqual([]);
});

test.each(['--force', '--watch'])('Ctrl-C ends a script that loops for ever, under %s', async (flag) => {
  const run = project({}, "console.log('looping'); for (;;);").start(flag);
  await run.printed('looping');
  expect((await run.stop('SIGINT')).signal).toBe('SIGINT');
});

test('a reader that leaves stops the build quietly, with 141', async () => {
  const p = project();
  p.script(`chain('wait').run(${p.gate()}); chain('talk').run(cmd\`seq 500000\`);`);
  const line = '{ "$0" "$1" -j2 wait talk; echo $? > status; } | head -1';
  const run = await p.exec('sh', '-c', line, process.execPath, BIN);
  expect([run.stdout, p.read('status')]).toEqual(['1\n', '141\n']);
  expect(run.stderr).toMatch(/^\[\d\/2\] talk \(seq\)\n$/);
  await expect.poll(() => p.processes()).toEqual([]);
});

test.skipIf(!existsSync('/dev/full'))('data that cannot be written is an error', async () => {
  const p = project({}, COPY);
  const run = await p.spawn('sh', '-c', '"$0" "$1" --list > /dev/full', process.execPath, BIN).exit();
  expect(run).toMatchObject({ status: 1, stderr: expect.stringContaining('cannot write stdout: the disk is full') });
});

test("a slow reader gets all of the script's and the steps' output", async () => {
  const p = project({}, `console.log('x'.repeat(999_999)); chain('talk').run(cmd\`head -c 1000000 /dev/zero\`);`);
  const run = await p.exec('sh', '-c', '"$0" "$1" talk | { sleep 0.5; wc -c; }', process.execPath, BIN);
  expect(Number(run.stdout)).toBe(2_000_000);
});

test('a build with nothing to do loads no stream, socket or process module', async () => {
  const spy = `process.on('exit', () => require('fs').writeFileSync('loaded', process.moduleLoadList.join('\\n')));`;
  const p = project({ 'in.txt': 'x', 'spy.cjs': spy }, COPY);
  await p.build();
  expect((await p.exec(process.execPath, '-r', './spy.cjs', BIN)).stderr).toMatch(/^0 ran, 1 up to date/);
  expect(p.read('loaded')).toMatch(/NativeModule fs$/m);
  expect(p.read('loaded')).not.toMatch(/NativeModule (net|tty|child_process|crypto)$/m);
});
