import { mkdirSync, renameSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { project, until } from '../../support/index.ts';
import { COPY, saveLikeJetBrains, saveLikeVim, watching } from './support.ts';

const PER_FILE = `${COPY}
  const parts = files('src/**/*.txt').map((file) => chain().from(file).run(copy).to('out/' + file));
  chain('all').from('head', parts).run(join).to('all.txt');`;
const GLOBBED = `${COPY} chain('all').from('head', glob('src/**/*.txt')).run(join).to('all.txt');`;
const TREE = { head: '>', 'src/a.txt': 'a', 'src/b.txt': 'b' };

describe.each([
  ['events', []],
  ['--poll', ['--poll=20']],
])('with %s', (_, flags) => {
  test('every way of saving is caught, again and again', async () => {
    const p = project(TREE, PER_FILE);
    const w = await watching(p, ...flags);
    const inPlace = (_p, name, text) => p.write(name, text);
    for (const [i, save] of [inPlace, saveLikeVim, saveLikeJetBrains].flatMap((each) => [each, each, each]).entries()) {
      save(p, 'src/a.txt', `a${i}`);
      await w.settles('all.txt', `>a${i}b`);
    }
    expect(w.started.filter((chain) => chain === 'out/src/b.txt')).toHaveLength(1);
  });

  test('of two writes in a row, the last wins', async () => {
    const p = project(TREE, PER_FILE);
    const w = await watching(p, ...flags);
    for (let i = 0; i < 10; i++) {
      p.write('src/a.txt', `x${i}`);
      await new Promise((resolve) => setTimeout(resolve, i));
      p.write('src/a.txt', `y${i}`);
      await w.settles('all.txt', `>y${i}b`);
    }
    expect(p.read('out/src/a.txt')).toBe('y9');
  });

  test.each([
    ['files()', PER_FILE],
    ['glob()', GLOBBED],
  ])('files enter and leave %s, in new folders and in one that is made again', async (_, script) => {
    const p = project(TREE, script);
    const w = await watching(p, ...flags);
    p.write('src/c.txt', 'c');
    await w.settles('all.txt', '>abc');
    p.write('src/new/deep/d.txt', 'd');
    await w.settles('all.txt', '>abcd');
    mkdirSync(p.path('src/new/empty'));
    p.remove('src/b.txt');
    await w.settles('all.txt', '>acd');
    expect(p.exists('out/src/b.txt')).toBe(false);
    p.write('src/new/empty/e.txt', 'e');
    await w.settles('all.txt', '>acde');
    p.remove('src');
    p.write('src/a.txt', 'A');
    await w.settles('all.txt', '>A');
    p.write('src/a.txt', 'again');
    await w.settles('all.txt', '>again');
    p.remove('src');
    await w.settles('all.txt', '>');
    p.write('elsewhere/z.txt', 'z');
    renameSync(p.path('elsewhere'), p.path('src'));
    await w.settles('all.txt', '>z');
  });

  test('a deleted or damaged output is made again', async () => {
    const p = project(TREE, PER_FILE);
    const w = await watching(p, ...flags);
    expect(await w.round(() => p.remove('out/src/a.txt'))).toEqual(['out/src/a.txt']);
    p.write('all.txt', 'damaged');
    await w.settles('all.txt', '>ab');
    await w.waitFor(() => {
      try {
        p.remove('out');
        return true;
      } catch (error) {
        // The watcher may refill the folder before it is gone.
        if (error.code !== 'ENOTEMPTY') throw error;
        return false;
      }
    }, 'out to be removed');
    await w.settles('out/src/b.txt', 'b');
  });

  test('the script and its imports are evaluated afresh, and a broken one waits for its fix', async () => {
    const p = project({ 'lib/word.ts': `export const word = 'one';` });
    const script = `import { word } from './lib/word.ts';
      process.env.SEEN = (process.env.SEEN ?? '') + '.';
      chain().run(cmd\`printf %s \${word + process.env.SEEN} > {out}\`).to('out');`;
    const w = await watching(p.script(script), ...flags);
    p.write('lib/word.ts', `export const word = 'two';`);
    await w.settles('out', 'two.');
    p.write('lib/word.ts', 'export const word = ;');
    expect((await w.next('failure')).error.location).toBe('lib/word.ts:1');
    p.write('lib/word.ts', `export { word } from '../more/later.ts';`);
    await w.next('failure', (event) => event.error.message.includes('later.ts'));
    p.write('more/later.ts', `export const word = 'three';`);
    await w.settles('out', 'three.');
  });
});

test('a save during the step that reads the file reruns it, and an unrelated step carries on', async () => {
  const p = project({ a: 'old', b: 'b', 'src/x.txt': '' });
  const [slow, other] = [p.gate(), p.gate()];
  p.script(
    `files('src/*.txt'); chain('A').from('a').run(${slow}).to('A'); chain('B').from('b').run(${other}).to('B');`,
  );
  const w = p.start('--watch', '--json', '-j2');
  const [first, unrelated] = [await slow.entered(), await other.entered()];
  p.write('a', 'new');
  await w.next('watch-change');
  first.release();
  const second = await slow.entered();
  // Nor does a reload of the script disturb it.
  p.write('src/y.txt', '');
  await w.next('watch-change', (event) => event.paths.includes('src/y.txt'));
  second.release();
  await w.waitFor(() => w.ran.length === 2);
  unrelated.release();
  await w.next('watch-idle');
  expect([p.read('A'), p.read('B'), other.calls.length]).toEqual(['new', 'b', 1]);
  expect(w.eventsOf('build-end')).toMatchObject([{ ran: 2, failed: 0 }]);
});

test('a generated file is made again only when the step that reads it has finished', async () => {
  const p = project({ a: 'old' });
  const gate = p.gate();
  p.script(`${COPY} chain().from(chain().from('a').run(copy).to('mid')).run(${gate}).to('end');`);
  const w = p.start('--watch', '--json');
  const first = await gate.entered();
  p.write('a', 'new');
  await w.printed('is left to finish first');
  expect(p.read('mid')).toBe('old');
  first.release();
  (await gate.entered()).release();
  await w.next('watch-idle');
  expect(p.read('end')).toBe('new');
});

test('a step that fails because its output folder was removed under it runs again', async () => {
  const p = project({ a: 'a' });
  const gate = p.gate();
  const w = p.script(`chain().from('a').run(${gate}).to('out/a');`).start('--watch', '--json');
  const first = await gate.entered();
  p.remove('out');
  first.release();
  (await gate.entered()).release();
  await w.next('watch-idle');
  expect([p.read('out/a'), w.eventsOf('failure')]).toEqual(['a', []]);
});

test('a checkout of a thousand files takes a few rounds', async () => {
  const p = project({ head: '' }, `${COPY} chain().from('head', files('src/**/*.txt')).run(join).to('all.txt');`);
  const git = (...args) => p.exec('git', '-c', 'user.name=t', '-c', 'user.email=t@example.com', ...args);
  const commit = async (text: string, count: number) => {
    for (let i = 0; i < count; i++) p.write(`src/${i % 10}/${i}.txt`, text);
    await git('add', 'src');
    await git('commit', '-qm', text);
  };
  await git('init', '-q');
  await commit('a', 900);
  await commit('b', 1000);
  const w = await watching(p);
  await git('checkout', '-q', 'HEAD~');
  await w.settles('all.txt', 'a'.repeat(900));
  expect(w.eventsOf('build-end').length).toBeLessThan(20);
});

test('headers known only from a depfile are watched, outside the root too', async () => {
  const p = project({ 'main.c': '#include "far.h"\nVALUE\n', '../include/far.h': '#define VALUE 1\n' });
  p.script(`chain().from('main.c')
    .run(executable('cc', { args: ['-E', '-P', '-I../include', '-Ilocal'], output: { option: '-o' }, depfile: 'gcc' })).to('out');`);
  const w = await watching(p);
  p.write('../include/far.h', '#define VALUE 2\n');
  await w.settles('out', '2\n');
  await w.round(() => p.write('main.c', '#include "later.h"\nVALUE\n'));
  expect(w.eventsOf('build-end').at(-1)).toMatchObject({ failing: ['out'] });
  p.write('../include/later.h', '#define VALUE 3\n');
  await w.settles('out', '3\n');
});

test('an input directory is watched to any depth, and a link at both ends', async () => {
  const p = project({ 'in/a/b/c': '1', '../one': 'x', '../two': 'y' });
  symlinkSync('../one', p.path('link'));
  p.script(`${COPY} chain().from('in').run(cmd\`grep -rh "" {in} | sort > {out}\`).to('tree');
    chain().from('link').run(copy).to('linked');`);
  const w = await watching(p);
  p.write('in/a/b/c', '2');
  await w.settles('tree', '2\n');
  p.write('in/a/new/d', '3');
  await w.settles('tree', '2\n3\n');
  p.write('../one', 'X');
  await w.settles('linked', 'X');
  p.remove('link');
  symlinkSync('../two', p.path('link'));
  await w.settles('linked', 'y');
  p.write('../two', 'Y');
  await w.settles('linked', 'Y');
});

test('a missing input or program prints its error and waits', async () => {
  const p = project({}, `chain('c').from('later/in').run(executable('not-yet')).to('out');`);
  const w = await watching(p);
  expect(w.eventsOf('failure')[0].error.message).toContain('not-yet');
  p.write('node_modules/.bin/not-yet', '#!/bin/sh\ncp "$@"\n');
  await w.next('failure', (event) => event.error.message.includes('later/in'));
  p.write('later/in', 'here');
  await w.settles('out', 'here');
  expect(w.eventsOf('build-end').at(-1)).toMatchObject({ failing: [] });
});

test('a file that comes while a failing script is still being evaluated is not missed', async () => {
  const p = project(
    {},
    `import { existsSync, writeFileSync } from 'node:fs';
    const found = existsSync('later');
    writeFileSync('../looked', '');
    while (!existsSync('../go')) await new Promise((resolve) => setTimeout(resolve, 5));
    if (!found) throw new Error('not yet');
    chain().from('later').run(executable('cp')).to('out');`,
  );
  const w = p.start('--watch');
  await until(
    () => p.exists('../looked'),
    () => '../looked',
  );
  p.write('later', 'x');
  p.write('../go', '');
  await w.printed('1 ran');
});

test('a broken script is tried again for any new file, and says the same thing only once', async () => {
  const p = project(
    {},
    `import { existsSync, writeFileSync } from 'node:fs';
    if (existsSync('unrelated')) writeFileSync('../tried', '');
    throw new Error('the old fault');`,
  );
  const w = p.start('--watch');
  await w.printed('watching for changes');
  p.write('unrelated', 'x');
  await until(
    () => p.exists('../tried'),
    () => '../tried',
  );
  p.script(`throw new Error('a new fault');`);
  await w.printed('a new fault');
  expect(w.stderr.match(/the old fault/g)).toHaveLength(1);
});
