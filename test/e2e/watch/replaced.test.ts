import { cpSync, linkSync, renameSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { type Project, project } from '../../support/index.ts';
import { COPY, watching } from './support.ts';

const move = (p: Project, from: string, to: string) => renameSync(p.path(from), p.path(to));
const copying = (input: string) => `${COPY} chain().from(${input}).run(join).to('out');`;

describe.each([
  ['events', []],
  ['--poll', ['--poll=20']],
])('with %s', (_, flags) => {
  test('a folder far above an input is replaced, removed and brought back', async () => {
    const p = project({ '../sdk/include/f': '1', '../new/include/f': '2' }, copying(`'../sdk/include/f'`));
    const w = await watching(p, ...flags);
    move(p, '../sdk', '../old');
    move(p, '../new', '../sdk');
    await w.settles('out', '2');
    p.write('../sdk/include/f', '3');
    await w.settles('out', '3');
    move(p, '../sdk', '../new');
    await w.next('failure');
    move(p, '../old', '../sdk');
    await w.settles('out', '1');
  });

  test('the second of two links above a pattern is pointed elsewhere', async () => {
    const p = project({ '../v1/lib/a': '1', '../v2/lib/b': '2' }, copying(`glob('sdk/lib/*')`));
    symlinkSync('v1', p.path('../current'));
    symlinkSync('../current', p.path('sdk'));
    const w = await watching(p, ...flags);
    symlinkSync('v2', p.path('../next'));
    move(p, '../next', '../current');
    await w.settles('out', '2');
    p.write('../v2/lib/c', '3');
    await w.settles('out', '23');
  });

  test('an input and the script are edited through hard links that are made later', async () => {
    const p = project({ a: '1', b: 'b', '../far/x': '' }, copying(`'a'`));
    const w = await watching(p, ...flags);
    for (const name of ['a', 'tsbuild.config.ts']) linkSync(p.path(name), p.path(`../far/${name}`));
    p.write('../far/a', '2');
    await w.settles('out', '2');
    p.script(copying(`'b'`), '../far/tsbuild.config.ts');
    await w.settles('out', 'b');
  });

  test('the folder above the root is replaced by a copy', async () => {
    const p = project({ 'up/root/a': '1' }).script(
      `import { copyFileSync } from 'node:fs'; chain().from('a').call(() => copyFileSync('a', 'out')).to('out');`,
      'up/root/tsbuild.config.ts',
    );
    const w = await watching(p, '-C', 'up/root', ...flags);
    cpSync(p.path('up'), p.path('copy'), { recursive: true, preserveTimestamps: true });
    p.write('copy/root/a', '2');
    move(p, 'up', 'old');
    move(p, 'copy', 'up');
    await w.settles('up/root/out', '2');
    expect(p.read('old/root/out')).toBe('1');
  });

  test('a root that is moved away is not made again, even for a change outside it', async () => {
    const p = project({ 'far/a': '1' }).script(copying(`'../../far/a'`), 'up/root/tsbuild.config.ts');
    const w = await watching(p, '-C', 'up/root', ...flags);
    move(p, 'up', 'old');
    p.write('far/a', '2');
    await w.next('failure');
    expect([p.exists('up'), w.eventsOf('failure')[0].error.message]).toEqual([false, expect.stringContaining('gone')]);
    move(p, 'old', 'up');
    await w.settles('up/root/out', '2');
  });

  test('a step that ran in the old root, before the new one was noticed, is tried again', async () => {
    const p = project({ 'root/a': '1' }).script(
      `import * as fs from 'node:fs';
       const swap = chain('swap').call(({ dir }) => {
         if (fs.existsSync('../old')) return;
         fs.cpSync(dir, '../copy', { recursive: true, preserveTimestamps: true });
         fs.renameSync(dir, '../old');
         fs.renameSync('../copy', dir);
       });
       chain().after(swap).from('a').call(() => fs.copyFileSync('a', 'out')).to('out');`,
      'root/tsbuild.config.ts',
    );
    const w = await watching(p, '-C', 'root', ...flags);
    await w.settles('root/out', '1');
    expect(w.eventsOf('build-end').at(-1)).toMatchObject({ failing: [] });
  });
});

describe("chokidar's variables", () => {
  /** Only events and polling see a file enter a pattern. */
  const SCRIPT = copying(`glob('src/*')`);

  test.each([
    ['in the environment', '', { CHOKIDAR_USEPOLLING: 'true', CHOKIDAR_INTERVAL: '20' }],
    ['set by the script', `process.env.CHOKIDAR_USEPOLLING = '1';`, {}],
    ['with an unused bad interval', '', { CHOKIDAR_USEPOLLING: 'false', CHOKIDAR_INTERVAL: 'soon' }],
  ])('%s, changes are seen', async (_, first, env) => {
    const p = project({ 'src/a': 'a' }, first + SCRIPT);
    const w = p.start('--watch', '--json', { env });
    await w.next('watch-idle');
    p.write('src/b', 'b');
    await w.next('watch-idle');
    expect(p.read('out')).toBe('ab');
  });

  test('a bad interval is refused', async () => {
    const run = await project({}, SCRIPT).run('-w', { env: { CHOKIDAR_USEPOLLING: '1', CHOKIDAR_INTERVAL: 'soon' } });
    expect([run.status, run.stderr]).toEqual([2, expect.stringContaining('CHOKIDAR_INTERVAL must be')]);
  });
});

test('a folder that is too large for chokidar to scan is watched all the same', async () => {
  const p = project({ 'src/a.txt': 'a' }, copying(`glob('src/*.txt')`));
  for (let i = 0; i < 1100; i++) p.write(`src/${i}.other`, '');
  const w = await watching(p);
  p.write('src/b.txt', 'b');
  await w.settles('out', 'ab');
});
