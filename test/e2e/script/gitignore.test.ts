import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { watching } from '../watch/support.ts';

const PRINT =
  "console.log(files('**', { gitignore: true, dot: true, ignore: '**/.gitignore' }).join(' ')); chain('x');";
const LIST = 'cmd`echo {in} > {out}`';

test('the rules of the folders above and below count, up to the top of the repository', async () => {
  const empty = ['a.log', 'a.tmp', 'a.own', 'dist/a', 'sub/keep.log', 'sub/b.log', 'sub/.git', 'deep/dist'];
  const p = project(Object.fromEntries(empty.map((name) => [name, ''])), PRINT);
  const listed = async () => (await p.run('x')).stdout.split('\n')[0].replace(' tsbuild.config.ts', '');
  p.write('.gitignore', '*.log\ndist/').write('deep/.gitignore', '!keep.log').write('deep/keep.log', '');
  p.write('dist/.gitignore', '!a').write('../.gitignore', '*.tmp');
  // The folder above is no repository, and `sub` is one of its own.
  expect(await listed()).toBe('a.own a.tmp deep/dist deep/keep.log sub/b.log sub/keep.log');
  p.write('../.git/info/exclude', '*.own').remove('sub');
  expect(await listed()).toBe('deep/dist deep/keep.log');
  // A repository that ignores the whole project has no say in it.
  p.write('../.gitignore', '*');
  expect(await listed()).toBe('a.own a.tmp deep/dist deep/keep.log');
});

test('an ignored folder is not entered', async () => {
  const p = project({ '.gitignore': 'locked', 'locked/a': '' }, PRINT).unprivileged();
  await p.exec('chmod', '0', 'locked');
  expect((await p.run('x')).stdout).toMatch(/^tsbuild.config.ts\n/);
});

test('a glob neither matches nor waits for ignored outputs, and --watch follows the rules', async () => {
  const p = project(
    { '.gitignore': '/gen/\n/list', 'a.txt': '', 'sub/b.txt': '' },
    `chain('gen').from('a.txt').run(cmd\`cp {in} {out}\`).to('gen/c.txt');
    chain('list').from(glob('**/*.txt', { gitignore: true })).run(${LIST}).to('list');`,
  ).write('../.git/HEAD', '');
  const run = await watching(p, 'list');
  expect([p.read('list'), p.exists('gen')]).toEqual(['a.txt sub/b.txt\n', false]);
  p.write('sub/.gitignore', 'b.*');
  await run.settles('list', 'a.txt\n');
  p.write('.gitignore', '/list');
  await run.settles('list', 'a.txt gen/c.txt\n');
  p.write('../.gitignore', 'a.txt');
  await run.settles('list', 'gen/c.txt\n');
});

test('steps that share a glob each see what was made before them, and each follows a new file', async () => {
  const p = project(
    { 'src/a': '' },
    `const all = glob('src/*');
    const first = chain('first').from(all).run(${LIST}).to('first');
    const make = chain('make').after(first).run(cmd\`touch src/b {out}\`).to('made');
    chain('last').from(all).after(make).run(${LIST}).to('last');`,
  );
  await p.build();
  expect([p.read('first'), p.read('last')]).toEqual(['src/a\n', 'src/a src/b\n']);
  const run = await watching(p);
  p.write('src/c', '');
  await run.settles('first', 'src/a src/b src/c\n');
  await run.settles('last', 'src/a src/b src/c\n');
});

test('an optional() input counts whether it is there or not, and reaches the command only if it is', async () => {
  const p = project({ a: '' }, `chain('x').from('a', optional('conf/local')).run(${LIST}).to('list');`);
  await p.build();
  expect(p.read('list')).toBe('a\n');
  expect((await p.build()).ran).toEqual([]);
  const run = await watching(p);
  p.write('conf/local', '1');
  await run.settles('list', 'a conf/local\n');
  expect(await run.round(() => p.write('conf/local', '22'))).toEqual(['x']);
  p.remove('conf');
  await run.settles('list', 'a\n');
});
