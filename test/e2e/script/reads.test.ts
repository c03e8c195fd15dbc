import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { why, whyOnce } from '../staleness/support.ts';
import { watching } from '../watch/support.ts';

const FS = "import * as fs from 'node:fs';";
const printing = (name: string, variable: string, options = '{}') =>
  `chain('${name}').run(cmd\`sh -c \${'echo $${variable}'} > {out}\`, ${options}).to('${name}.txt');`;
const writing = (value: string) =>
  `chain('fn').call(({ output }) => fs.writeFileSync(output, String(${value}))).to('out/fn');`;

test('NAME=value counts for every command if the script never asks for it, in the records and in the cache', async () => {
  const p = project(
    {},
    `const all = { ...process.env }; ${printing('a', 'API')} ${printing('sealed', 'API', '{ inheritEnv: false }')}`,
  );
  const cache = '--cache=../cache';
  await p.build(cache, 'API=secret-1');
  expect(await whyOnce(p, cache, 'API=secret-2')).toEqual(['a: the variable API changed']);
  expect(p.read('a.txt')).toBe('secret-2\n');
  expect((await p.spawn('grep', '-rl', 'secret-', '.tsbuild').exit()).status).toBe(1);
  expect(await why(p, cache)).toEqual(['a: the variable API changed']);
  expect([(await p.build(cache, 'API=secret-1')).ran, p.read('a.txt')]).toEqual([[], 'secret-1\n']);
});

test('a variable that the script asks for reruns only the commands that show it, and one that it sets reruns all', async () => {
  const p = project(
    { '.env': 'KEY=1' },
    `process.loadEnvFile(); ${printing('a', 'KEY')}
    chain('b').run(cmd\`echo \${process.env.MODE ?? ''} > {out}\`).to('b.txt');`,
  );
  await p.build();
  expect((await p.build('MODE=debug')).ran).toEqual(['b']);
  expect(await why(p.write('.env', 'KEY=2'), 'MODE=debug')).toEqual([
    'a: the variable KEY changed',
    'b: the variable KEY changed',
  ]);
});

test('a function step reruns for what the script read, however it reached the file or the variable', async () => {
  const p = project(
    { a: '', b: '', c: '', d: '', e: '', f: '', g: '', h: '', i: '', 'dir/deep/x': '' },
    `${FS} import plain, { promises } from 'fs'; import { readFile } from 'node:fs/promises';
    import { createRequire } from 'node:module'; import { env } from 'node:process';
    const read = [fs.readFileSync('a'), await readFile(new URL('b', import.meta.url)), await promises.readFile('c'),
      await new Promise((done) => plain.readFile('d', (_, text) => done(text))), require('fs').readFileSync('e'),
      (await import('node:fs')).readFileSync('f'), createRequire(import.meta.url)('fs').readFileSync('g'),
      (await promises.stat('h')).size, fs.statSync('i').isFile(), fs.existsSync('j'),
      fs.readdirSync('dir', { recursive: true }), env.ONE, 'TWO' in process.env];
    ${writing('read')}`,
  );
  const run = await watching(p);
  for (const name of [...'abcdefghj', 'dir/deep/y'])
    expect(await run.round(() => p.write(name, 'new')), name).toEqual(['fn']);
  await run.stop();
  p.write('i', 'only its kind was asked for');
  expect(await why(p, { env: { UNREAD: '1' } })).toEqual([]);
  expect(await why(p.write('a', 'newer'))).toEqual(['fn: a changed']);
  expect(await why(p, { env: { ONE: '1' } })).toEqual(['fn: the variable ONE changed']);
  expect(await why(p, 'ONE=1', 'TWO=')).toEqual(['fn: the variable TWO changed']);
});

test('a look at the outputs, or at a file that the script writes, does not keep a function step from settling', async () => {
  const p = project(
    {},
    `${FS} if (!fs.existsSync('scratch')) fs.mkdirSync('scratch');
    fs.readdirSync('.'); const last = fs.existsSync('out/fn') ? fs.readFileSync('out/fn') : '';
    ${writing("last + '+'")}`,
  );
  await p.build();
  expect(await why(p)).toEqual([]);
});

test('what the script is given works like the real thing', async () => {
  const p = project(
    { a: 'text' },
    `${FS} import assert from 'node:assert'; import { execSync } from 'node:child_process'; import { promisify } from 'node:util';
    process.env.NUMBER = 1; delete process.env.GONE;
    assert.equal(execSync('echo $NUMBER$GONE', { env: process.env }), '1\\n');
    assert.equal(structuredClone(process.env).NUMBER, '1');
    assert((await promisify(fs.stat)('a')) instanceof fs.Stats);
    assert.equal(fs.statSync('none', { throwIfNoEntry: false }), undefined);
    await assert.rejects(promisify(fs.stat)('none'), { code: 'ENOENT' });
    assert.equal(fs.realpathSync.native('.'), process.cwd());
    assert.equal(fs.readFileSync(0, 'utf8'), 'piped');
    process.on('exit', () => {}); chain('x');`,
  );
  expect(await p.run('x', 'GONE=1', { stdin: 'piped' })).toMatchObject({ status: 0 });
});

test.each([[[]], [['--poll=20']]])('--watch %s follows the files and folders that the script reads', async (flags) => {
  const p = project(
    { VERSION: '1', 'parts/a': '', '../shared': 'x' },
    `${FS} const words = [...['VERSION', '../shared'].map((name) => fs.readFileSync(name, 'utf8')),
      ...fs.readdirSync('parts'), String(fs.existsSync('conf/local'))];
    chain().run(cmd\`echo \${words} > {out}\`).to('out');`,
  );
  const run = await watching(p, ...flags);
  p.write('VERSION', '2');
  await run.settles('out', '2 x a false\n');
  p.write('parts/b', '');
  await run.settles('out', '2 x a b false\n');
  p.write('conf/local', '');
  await run.settles('out', '2 x a b true\n');
  p.write('../shared', 'y');
  await run.settles('out', '2 y a b true\n');
});

test('--watch takes up an output that the script reads, and does not loop if that changes in every build', async () => {
  const p = project(
    { in: '1' },
    `${FS} const text = (name) => (fs.existsSync(name) ? fs.readFileSync(name, 'utf8') : '');
    fs.writeFileSync('../evaluations', text('../evaluations') + '.');
    chain().from('in').run(cmd\`cp {in} {out}\`).to('made');
    chain().run(cmd\`echo \${text('made')} > {out}\`).to('out');
    if (text('made') === 'loop') chain().run(cmd\`echo \${text('grows')} > {out}\`).to('grows');`,
  );
  const run = await watching(p);
  expect([p.read('out'), p.read('../evaluations')]).toEqual(['1\n', '..']);
  p.write('in', 'loop');
  await run.settles('out', 'loop\n');
  expect(p.read('../evaluations')).toBe('.....');
  expect(run.output).toContain('the script reads grows, which changes in every build');
});

test('a local file that the script requires counts as read', async () => {
  const p = project(
    { 'cfg.json': '"one"' },
    `import { writeFileSync } from 'node:fs';
    import { createRequire } from 'node:module';
    const value = createRequire(import.meta.url)('./cfg.json');
    chain().call(({ output }) => writeFileSync(output, value)).to('out');`,
  );
  await p.build();
  await p.write('cfg.json', '"two"').build();
  expect(p.read('out')).toBe('two');
});
