import { expect, inject } from 'vitest';
import { REPOSITORY } from '../support/index.ts';
import { project, test, UNDER_WINE, windowsPath } from './support/index.ts';

const JOIN = `const fs = require('fs'), files = process.argv.slice(2), out = files.pop();
  fs.writeFileSync(out, files.map((file) => fs.readFileSync(file)).join(''));`;

test('builds, does nothing, rebuilds and cleans, however the paths are spelt', async () => {
  const p = project(
    { 'join.cjs': JOIN, 'src/a.txt': 'a', 'src/deep/b é.txt': 'b', 'lib/name.ts': "export const name = 'all';" },
    String.raw`import { join } from 'node:path'; import { writeFileSync } from 'node:fs'; import { name } from './lib/name.ts';
    const cat = executable('node', { args: ['join.cjs'] });
    chain().from('src\\a.txt').run(cat).to(join(import.meta.dirname, 'out', 'a').replace(/^./, (c) => c.toLowerCase()));
    chain(name).from('out/a', glob(join('src', 'deep', '*.txt'))).run(cat).run(cat).to('out\\all');
    chain('site').from('out/all').call(({ inputs, output }) => writeFileSync(join(output, 'x'), inputs[0])).to('site/');`,
  );
  expect((await p.build('out/all', 'site')).ran).toEqual(['all', 'all', 'out/a', 'site']);
  expect(p.read('out/all')).toBe('ab');
  expect(p.read('site/x')).toBe(windowsPath(p.path('out/all')).replaceAll('\\', '/'));
  const cwd = windowsPath(p.path('src')).replace(/^./, (drive) => drive.toLowerCase());
  expect((await p.build('..\\out\\all', 'site', { cwd })).ran).toEqual([]);
  p.write('src/deep/c.txt', 'c');
  const { stdout } = await p.run('-n', 'all');
  expect(stdout).toMatch(/^# These lines are for a POSIX shell/m);
  expect((await p.build('all')).ran).toEqual(['all', 'all']);
  expect(p.read('out/all')).toBe('abc');
  expect((await p.run('--clean')).status).toBe(0);
  expect([p.exists('out'), p.exists('site'), p.exists('src/a.txt')]).toEqual([false, false, true]);
});

test('restores from the cache in another root, but not an output that holds the root', async () => {
  const tree = { 'join.cjs': JOIN, 'a.txt': 'a', 'where.cjs': 'console.log(JSON.stringify(process.cwd()))' };
  const script = `import { join } from 'node:path';
    chain().from(join(import.meta.dirname, 'a.txt')).run(executable('node', { args: [join(import.meta.dirname, 'join.cjs')] })).to('out/a');
    chain().run(cmd\`node where.cjs > {out}\`).to('out/where');`;
  const [first, second] = [project(tree, script), project(tree, script)];
  const cache = `--cache=${windowsPath(first.path('../cache'))}`;
  expect((await first.build(cache)).ran).toEqual(['out/a', 'out/where']);
  expect((await second.build(cache)).ran).toEqual(['out/where']);
  expect(second.read('out/a')).toBe('a');
});

test('runs pipelines and redirects', async () => {
  const p = project(
    {
      'in.txt': 'x'.repeat(1 << 20),
      'upper.cjs': "process.stdin.on('data', (data) => process.stdout.write(String(data).toUpperCase()))",
      'yes.cjs': "process.stdout.on('error', () => {}); setInterval(() => console.log('y'), 5)",
      'head.cjs': "process.stdin.once('data', () => process.stdout.write('first', () => process.exit()))",
    },
    `chain().from('in.txt').run(cmd\`node upper.cjs < {in} | node upper.cjs > {out}\`).to('out/upper');
    chain().run(cmd\`node yes.cjs | node head.cjs > {out}\`).to('out/head');
    chain('quiet').run(cmd\`node -p 42 < NUL > /dev/null\`);`,
  );
  await p.build('out/upper', 'out/head', 'quiet');
  expect(p.read('out/upper') === 'X'.repeat(1 << 20)).toBe(true);
  expect(p.read('out/head')).toBe('first');
});

test('follows a depfile with drive letters and backslashes, to another drive too', async () => {
  // Under Wine the project is on Z:, and this folder on C:.
  const other = UNDER_WINE ? `${inject('windows').folder}/wine/drive_c/my headers` : '../my headers';
  const p = project(
    {
      'include/a.h': 'a',
      [`${other}/b.h`]: 'b',
      'cc.cjs': String.raw`const fs = require('fs'), { resolve } = require('path'), [, , other, , depfile, out] = process.argv;
        const names = [resolve('include/a.h'), resolve(other, 'b.h')].map((name) => name.replaceAll(' ', '\\ '));
        fs.writeFileSync(depfile, resolve(out) + ': \\\r\n ' + names.join(' ') + '\r\n'); fs.writeFileSync(out, '');`,
    },
    `chain().run(executable('node', { args: ['cc.cjs', '${UNDER_WINE ? 'c:/my headers' : other}'], depfile: { option: '-MF' } })).to('a.o');`,
  );
  await p.build();
  expect((await p.build()).ran).toEqual([]);
  for (const header of ['include/a.h', `${other}/b.h`]) {
    p.write(header, 'changed');
    expect((await p.build()).ran).toEqual(['a.o']);
  }
});

test('builds in a root that is given as a network share', async () => {
  const p = project(
    { 'src/a.txt': 'a' },
    `import { copyFileSync } from 'node:fs';
    chain().from(glob('src/*')).call(({ inputs, output }) => copyFileSync(inputs[0], output)).to('out/a');`,
  );
  const share = windowsPath(p.root).replace(/^(.):/, UNDER_WINE ? '\\\\server\\share' : '\\\\localhost\\$1$$');
  expect((await p.build('-C', share)).ran).toEqual(['out/a']);
  expect((await p.build('-C', share)).ran).toEqual([]);
});

test('watches sources and the script', async () => {
  const script = (output) => `chain().from(glob('src/**')).run(cmd\`node join.cjs {in} {out}\`).to('${output}');`;
  const p = project({ 'join.cjs': JOIN, 'src/a.txt': 'a' }, script('out/all'));
  const run = p.start('--watch', '--json');
  const holds = (name, text) => run.waitFor(() => p.tryRead(name) === text);
  await run.next('watch-idle');
  p.write('src/a.txt', 'A');
  await holds('out/all', 'A');
  p.write('src/new/b.txt', 'b');
  await holds('out/all', 'Ab');
  p.script(script('out/other'));
  await holds('out/other', 'Ab');
});

test('works as a library', async () => {
  const p = project({
    'join.cjs': JOIN,
    'a.txt': 'a',
    'main.mjs': `import { build, chain, cmd, execute } from ${JSON.stringify(`file:///${windowsPath(`${REPOSITORY}/dist/index.js`)}`)};
      const copy = (to) => chain().from('a.txt').run(cmd\`node join.cjs {in} {out}\`).run(cmd\`node join.cjs {in} {out}\`).to(to);
      await execute(copy('out/executed'));
      for (const _ of [1, 2]) console.log((await build(() => { copy('out/built'); })).ran);`,
  });
  expect((await p.exec('node', 'main.mjs')).stdout).toBe('2\n0\n');
  expect([p.read('out/executed'), p.read('out/built')]).toEqual(['a', 'a']);
});

test("runs a workspace's scripts in cmd.exe", async () => {
  const manifest = (name, build, dependencies) =>
    JSON.stringify({ name, version: '1.2.3', scripts: { build }, dependencies });
  const p = project(
    {
      'package.json': '{ "workspaces": ["packages/*"] }',
      'package-lock.json': '{ "lockfileVersion": 3, "packages": {} }',
      '.gitignore': 'dist\n',
      'packages/core/package.json': manifest(
        'core',
        'mkdir dist & node -p "\'a & b\'" > dist\\x && echo %npm_package_version%> dist\\v',
      ),
      'packages/web/package.json': manifest('web', 'mkdir dist & copy ..\\core\\dist\\x dist\\x', { core: '*' }),
    },
    `import { workspace } from 'tsbuild/npm'; import {} from 'tsbuild'; workspace().script('build', { dependsOn: ['^build'], outputs: ['dist/'] });`,
  );
  expect((await p.build('build')).ran).toEqual(expect.arrayContaining(['core#build', 'web#build']));
  expect([p.read('packages/web/dist/x'), p.read('packages/core/dist/v')]).toEqual(['a & b\n', '1.2.3\r\n']);
  expect((await p.build('build')).ran).toEqual([]);
});

test('says what cannot work, and where a script is wrong', async () => {
  const p = project(
    {},
    `chain('far').run(cmd\`make\`, { machine: slurm() });
    chain('traced').run(cmd\`node -p 1 > {out}\`, { discover: true }).to('out');
    chain('throws').call(() => { throw new Error('no'); });`,
  );
  const { output } = await p.run('-k', 'far', 'traced', 'throws');
  expect(output).toContain('ssh(), container() and slurm() do not work from Windows');
  expect(output).toContain('strace does not exist on Windows');
  expect(output).toMatch(/(?<![\\/])tsbuild\.config\.ts:3/);
  expect(p.read('out')).toBe('1\n');
  expect((await p.run('--audit')).stderr).toContain('--audit needs strace, which does not exist on Windows');
});
