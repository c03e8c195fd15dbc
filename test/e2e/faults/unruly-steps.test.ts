import { expect, test } from 'vitest';
import { BIN, project } from '../../support/index.ts';
import { isRunning, litter, pidIn, sh } from './steps.ts';

/** Runs a shell line in which `tsbuild` is the command. */
const shell = (p, line) => p.exec('sh', '-c', `tsbuild() { '${process.execPath}' '${BIN}' "$@"; }; ${line}`);

test('a command that prints 1 GB keeps tsbuild under 200 MB, and all of it arrives', async () => {
  const p = project(
    {},
    `import { writeFileSync } from 'node:fs';
     process.on('exit', () => writeFileSync('peak', String(process.resourceUsage().maxRSS)));
     chain('loud').run(${sh('head -c 1000000000 /dev/zero')});`,
  );
  expect((await shell(p, 'tsbuild loud | wc -c')).stdout.trim()).toBe('1000000000');
  expect(Number(p.read('peak')) / 1024).toBeLessThan(200);
  expect(litter(p)).toEqual([]);
});

test.each(['{}', '{ inheritEnv: false }'])(
  "a command that reads stdin gets end of file, not tsbuild's (%s)",
  async (options) => {
    const p = project({}, `chain().run(${sh('/bin/cat > "$1"')}, ${options}).to('out');`);
    await p.build({ stdin: 'meant for somebody else' });
    expect(p.read('out')).toBe('');
  },
);

test.each(['{}', "{ inheritEnv: ['PATH'] }"])(
  'a background child that holds stdout does not hang the build (%s)',
  async (options) => {
    const p = project({}, `chain('start').run(${sh('sleep 1000 & echo $! > pid; echo started')}, ${options});`);
    const run = await p.run('start');
    expect([run.status, run.stdout]).toEqual([0, 'started\n']);
    expect(isRunning(await pidIn(p, 'pid'))).toBe(false);
  },
);

test.each(['', '-n', '--json', '--list'])('tsbuild %s | head -1 ends quietly', async (flag) => {
  const p = project(
    {},
    `for (let i = 0; i < 300; i++) {
       chain('c' + i, { default: true, description: 'x'.repeat(1000) }).run(${sh('seq 100000')}, { args: ['x'.repeat(1000)] });
     }`,
  );
  const run = await shell(p, `{ tsbuild ${flag}; echo $? > status; } | head -1`);
  expect(run.stdout.split('\n')).toHaveLength(2);
  expect(run.stderr).not.toMatch(/error|EPIPE|fail/i);
  expect([p.read('status'), p.processes(), p.list(p.tmp)]).toEqual(['141\n', [], []]);
});

test('a function that throws something other than an Error is a failed step', async () => {
  const values = ["'plain text'", 'undefined', 'null', '0', '{ code: 7 }', 'Object.create(null)', "Symbol('odd')"];
  const chains = values.map((value) => `chain({ default: true }).call(() => { throw ${value}; });`);
  const run = await project({}, chains.join('\n')).run('-k');
  expect(run.status).toBe(1);
  expect(run.stderr.match(/(?<=the function threw: ).*/g).sort()).toEqual(
    ['plain text', 'undefined', 'null', '0', '{ code: 7 }', '[Object: null prototype] {}', 'Symbol(odd)'].sort(),
  );
});

test('a promise that can never settle is a failed step, each time, and its half output goes', async () => {
  const p = project(
    {},
    `import { writeFileSync } from 'node:fs';
     const stuck = ({ output }) => new Promise(() => writeFileSync(output, 'half'));
     chain().run(executable('touch')).call(stuck).to('a');
     chain().call(stuck).to('b');
     chain().run(executable('touch')).to('c');`,
  );
  const run = await p.run('-k', '-j1');
  expect(run.status).toBe(1);
  expect(run.stderr.match(/promise can never settle/g)).toHaveLength(2);
  expect(['a', 'b', 'c'].filter((name) => p.exists(name))).toEqual(['c']);
  expect(litter(p)).toEqual([]);
});

test.each([
  ['calls process.exit(0)', 'process.exit(0)', 'process.exit(0)'],
  ['throws from a timer', "new Promise(() => setTimeout(() => { throw new Error('late'); }))", 'late'],
])('a function that %s is no success', async (_, body, told) => {
  const run = await project({}, `chain('odd').call(() => ${body});`).run('odd');
  expect([run.status, run.stderr]).toEqual([1, expect.stringContaining(told)]);
});
