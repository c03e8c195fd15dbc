import { delimiter } from 'node:path';
import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { CAT, shell, why, whyOnce } from './support.ts';

const copy = (options = '', name = 'a') => `chain('${name}').from('in').run(${CAT}, { ${options} }).to('${name}.out');`;
const machine = (name: string) => `machine: { name: '${name}', run: (command) => wrap(['env']).run(command) }`;

test.each([
  ["args: ['-u']", "args: ['-s']", 'the argument -u became -s'],
  ['', "args: ['-s']", 'the argument -s is new'],
  ["args: ['-s']", '', 'the argument -s is gone'],
  ["env: { MODE: 'a' }", "env: { MODE: 'b' }", 'the variable MODE changed'],
  ['', 'env: { MODE: undefined }', 'the variable MODE changed'],
  ['', 'inheritEnv: false', 'its inheritEnv changed'],
  ['key: { v: 1 }', 'key: { v: 2 }', 'its key changed'],
  ['', 'okExitCodes: [0, 1]', 'its okExitCodes changed'],
  ["stdin: 'a'", "stdin: 'b'", 'what is fed to stdin changed'],
  [machine('one'), machine('two'), 'its machine changed to two'],
  [machine('one'), '', 'its machine changed to local'],
  ['', "needs: 'other'", 'other is a new input'],
  ["needs: 'other'", '', 'other is no longer an input'],
])('{ %s } to { %s } reruns that step alone: %s', async (before, after, reason) => {
  const p = project({ in: 'x', other: '' }, copy(before) + copy('', 'b'));
  expect(await why(p)).toEqual(['a: it has not run before', 'b: it has not run before']);
  p.script(copy(after) + copy('', 'b'));
  expect(await whyOnce(p)).toEqual([`a: ${reason}`]);
});

test('a change of directory reruns the step', async () => {
  const script = (dir: string) => `chain('a').run(cmd\`pwd > {out}\`, { dir: '${dir}' }).to('out');`;
  const p = project({ 'one/x': '', 'two/x': '' }, script('one'));
  await p.build();
  expect(await whyOnce(p.script(script('two')))).toEqual(['a: its directory changed to two']);
  expect(p.read('out')).toBe(`${p.path('two')}\n`);
});

test('what cannot change the output reruns nothing', async () => {
  const p = project({ in: 'x' }, copy('key: { a: 1, b: 2 }'));
  await p.build();
  p.script(`// A comment.\n${copy("key: { b: 2, a: 1 }, label: 'copy', timeout: 90_000, pool: pool('p', 1)")}`);
  expect(await why(p, { env: { UNRELATED: '1' } })).toEqual([]);
});

test('a variable counts if the script sets it or lets it through by name', async () => {
  const p = project(
    { in: 'x' },
    copy("inheritEnv: ['MODE']") + copy('env: { M: process.env.MODE }', 'b') + copy('', 'c'),
  );
  await p.build('MODE=1');
  expect(await whyOnce(p, 'MODE=2')).toEqual(['a: the variable MODE changed', 'b: the variable M changed']);
});

test('nothing in .tsbuild holds the value of a variable', async () => {
  const p = project({ in: 'x' }, copy("inheritEnv: ['PASSED'], env: { SET: process.env.GIVEN, ADDED: append('!') }"));
  await p.build('GIVEN=secret-1', { env: { PASSED: 'secret-2', ADDED: 'secret-3', OTHER: 'secret-4' } });
  expect(p.read('.tsbuild/records')).toContain('PASSED');
  const found = await p.spawn('grep', '-rl', 'secret-', '.tsbuild').exit();
  expect([found.status, found.output]).toEqual([1, '']);
});

const tool = (text: string) => `#!/bin/sh\necho ${text} > "$1"\n`;
const USE_TOOL = "chain('a').run(executable('tool')).to('out');";

test('a replaced program reruns the step', async () => {
  const p = project({ 'node_modules/.bin/tool': tool('old') }, USE_TOOL);
  await p.build();
  p.write('node_modules/.bin/tool', tool('new'));
  expect(await whyOnce(p)).toEqual(['a: node_modules/.bin/tool changed']);
  expect(p.read('out')).toBe('new\n');
});

test('PATH counts by the program that it finds', async () => {
  const p = project({ 'one/tool': tool('1'), 'two/tool': tool('2') }, USE_TOOL);
  const path = (...dirs: string[]) => ({
    env: { PATH: [...dirs.map((d) => p.path(d)), process.env.PATH].join(delimiter) },
  });
  await p.build(path('one'));
  expect(await why(p, path('none', 'one', 'two'))).toEqual([]);
  expect(await whyOnce(p, path('two', 'one'))).toEqual(['a: two/tool takes the place of one/tool']);
  expect(p.read('out')).toBe('2\n');
});

test("a program that an output directory on the script's PATH provides wins in the first build too", async () => {
  const p = project(
    { mine: tool('mine') },
    `chain('a').run(executable('touch'), { env: { PATH: prepend('bin') } }).to('out');
     chain('bin').from('mine').run(${shell('cp "$1" "$2/touch"')}).to('bin/');`,
  );
  await whyOnce(p, '-j1');
  expect(p.read('out')).toBe('mine\n');
});

test('a function step reruns when the script or a local import changes', async () => {
  const script = `import { writeFileSync } from 'node:fs'; import { word } from './word.ts';
    chain('fn').call(({ output }) => writeFileSync(output, word)).to('out'); ${copy()}`;
  const p = project({ in: 'x', 'word.ts': "export const word = 'one';" }, script);
  await whyOnce(p);
  expect(await whyOnce(p.write('word.ts', "export const word = 'two';"))).toEqual(['fn: word.ts changed']);
  expect(p.read('out')).toBe('two');
  expect(await whyOnce(p.script(`${script} console.error();`))).toEqual(['fn: tsbuild.config.ts changed']);
});

test('steps that a temporary file joins rerun together, and a named file parts them', async () => {
  const script = (output: string, key: number) =>
    `chain('a').from('in').run(${CAT}, { ${output} }).run(${CAT}, { key: ${key} }).to('out');`;
  const p = project({ in: 'x' }, script('', 1));
  await whyOnce(p);
  expect(await whyOnce(p.script(script('', 2)))).toEqual(['a: its key changed', 'a: its key changed']);
  await p.script(script("output: 'middle'", 2)).build();
  expect(await whyOnce(p.script(script("output: 'middle'", 3)))).toEqual(['a: its key changed']);
});

test('switching a step off and on reruns its chain', async () => {
  const p = project(
    { in: 'x' },
    `chain('a').from('in').run(${CAT}).run(cmd\`tr x y < {in} > {out}\`, { active: !process.env.OFF }).to('out');`,
  );
  await p.build();
  expect([await whyOnce(p, 'OFF=1'), p.read('out')]).toEqual([[expect.stringMatching(/^a: /)], 'x']);
  expect([(await whyOnce(p)).length, p.read('out')]).toEqual([2, 'y']);
});

test('a chain with no output is skipped while it has passed with these inputs', async () => {
  const p = project({ in: 'good' }, "chain('test').from('in').run(cmd`grep -q good {in}`);");
  expect(await whyOnce(p, 'test')).toEqual(['test: it has not run before']);
  expect((await p.write('in', 'bad').run('test')).status).toBe(1);
  const again = await p.run('--explain', 'test');
  expect([again.status, again.stderr]).toEqual([1, expect.stringContaining('it failed last time')]);
  expect(await whyOnce(p.write('in', 'good'), 'test')).toEqual(['test: in changed']);
});

test('a chain with no files, or with always, runs every time; with -B all do', async () => {
  const p = project(
    { in: 'x' },
    `chain('bare').run(cmd\`true\`);
     const made = chain('made', { always: true }).from('in').run(${CAT}).to('made.out');
     chain('reader').from(made).run(${CAT}).to('out');`,
  );
  await p.build('bare', 'reader');
  expect(await why(p, 'bare', 'reader')).toEqual([
    'bare: it has no input and no output',
    'made: its chain always runs',
  ]);
  expect(await why(p, '-B', 'reader')).toEqual(['made: the build is forced', 'reader: the build is forced']);
});
