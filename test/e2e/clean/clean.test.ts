import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { clean, sh, trashed } from '../faults/steps.ts';

const copy = (from, to) => `chain().from(${from}).run(executable('cp')).to('${to}');`;
const join = (from, to) => `chain().from(${from}).run(cmd\`cat {in} > {out}\`).to('${to}');`;
const SITE = `chain('site').from('src').run(${sh('mkdir -p "$2" && cp -R "$1"/. "$2"')}).to('dist');`;

const tree = (p) => p.list().filter((name) => !/^(\.tsbuild|tsbuild\.config)/.test(name));

async function built(files, script) {
  const p = project(files, script);
  await p.build();
  return p;
}

describe('--clean', () => {
  test('removes what steps made and the folders that this empties, and the next build makes it all again', async () => {
    const p = project(
      { 'src/a': '', 'src/sub/b': '', 'kept/mine': '' },
      `${SITE} ${copy("'src/a'", 'kept/a')} ${copy("'src/a'", 'dist/deep/er/a')} ${copy("'src/a'", '../beside')}
       chain().from('src/a').run(executable('cp'), { output: 'build/x/middle' })
         .run(${sh('cp "$1" "$2"; : > build/extra')}, { makes: ['build/extra'] }).to('build/y/last');
       chain('check', { default: false }).from('dist').call(() => {});`,
    );
    const before = tree(p);
    const { ran } = await p.build('site', 'kept', 'dist/deep', 'build', '../beside', 'check');
    expect((await p.run('--clean')).status).toBe(0);
    expect([tree(p), p.exists('../beside')]).toEqual([before, true]);
    await clean(p, '../beside');
    expect(p.exists('../beside')).toBe(false);
    expect((await p.build('site', 'kept', 'dist/deep', 'build', '../beside', 'check')).ran).toEqual(ran);
  });

  test('with targets removes their outputs and those they were made from, and no others', async () => {
    const p = await built({ in: '' }, `${copy("'in'", 'a')} ${copy("'a'", 'b')} ${copy("'in'", 'c')}`);
    await clean(p, 'b');
    expect(tree(p)).toEqual(['c', 'in']);
    expect((await p.run('--clean', 'typo')).status).toBe(2);
    expect((await p.build()).ran).toEqual(['a', 'b']);
  });

  test('removes the outputs of chains that have left the script, even if a source is missing', async () => {
    const p = await built({ 'src/a': '' }, `${SITE} ${copy("'src/a'", 'old/a')}`);
    await clean(p.script(copy("'missing'", 'new')));
    expect(tree(p)).toEqual(['src', 'src/a']);
  });

  test("leaves the outputs of the root's other scripts", async () => {
    const p = await built({ in: '' }, copy("'in'", 'a'));
    await p.script(copy("'in'", 'b'), 'tsbuild.config.other.ts').build('-f', 'tsbuild.config.other.ts');
    await clean(p);
    expect(tree(p)).toEqual(['b', 'in']);
  });

  test('with -n lists what would go, and changes nothing', async () => {
    const p = await built({ 'src/a': '', 'src/sub/b': '' }, `${SITE} ${copy("'src/a'", 'gone')}`);
    p.script(SITE).write('dist/mine', '');
    const before = tree(p);
    const listed = (await p.run('--clean', '-n')).stdout.split('\n').slice(0, -1);
    expect(listed).toEqual(['dist/a', 'dist/sub', 'dist/sub/b', 'gone']);
    expect([tree(p), (await p.build()).ran]).toEqual([before, []]);
    await clean(p);
    expect(tree(p)).toEqual(before.filter((name) => !listed.includes(name)));
  });
});

describe('--clean never removes', () => {
  test('a file that stands at an output which was never built', async () => {
    const p = project({ in: '', a: 'mine', b: '' }, `${copy("'in'", 'a')} ${copy("'in'", 'b')}`);
    await clean(p);
    await p.build('b');
    await clean(p);
    expect(tree(p)).toEqual(['a', 'in']);
  });

  test.each([
    ['by name', copy("'src/made'", 'out')],
    ['through files()', join("files('src/*')", 'out')],
    ['through a glob', join("glob('src/*')", 'out')],
    ['through its folder', SITE],
    ['as a program', "chain('run').run(executable('./src/made'));"],
    ['as an import of the script', "import './src/made'; chain('nothing');"],
  ])('an old output that is now a source %s', async (_, script) => {
    const p = await built({ 'src/template': '#!/usr/bin/env node\n' }, copy("'src/template'", 'src/made'));
    await clean(p.script(script));
    expect(tree(p)).toEqual(['src', 'src/made', 'src/template']);
  });

  test('an old side product of a chain that is still there, once a glob takes it as a source', async () => {
    const make = (options) => `chain().run(${sh(': > "$1"; : > src/made')}, ${options}).to('out');`;
    const p = await built({ 'src/a': '' }, make("{ makes: ['src/made'] }"));
    await clean(p.script(make('{}') + join("glob('src/*')", 'all')));
    expect(tree(p)).toEqual(['src', 'src/a', 'src/made']);
  });

  test("the user's files in an output directory, whenever they came", async () => {
    const p = await built({ 'src/a': '', 'src/sub/b': '', 'dist/before': '' }, SITE);
    await p.write('dist/sub/between', '').build('-B');
    await clean(p.write('dist/.after', ''));
    expect(p.list('dist')).toEqual(['.after', 'before', 'sub', 'sub/between']);
  });

  test('a file that was written over an output: that goes to the trash, unless no chain makes it any more', async () => {
    const p = await built({ 'src/a': '', 'src/b': '' }, `${SITE} ${copy("'src/a'", 'out')} ${copy("'src/a'", 'old')}`);
    p.script(`${SITE} ${copy("'src/a'", 'out')}`).touch('dist/b');
    for (const name of ['dist/a', 'out', 'old']) p.write(name, 'mine');
    expect((await p.run('--clean')).stderr).toContain('moved dist/a and 1 more to .tsbuild/trash/');
    expect(tree(p)).toEqual(['old', 'src', 'src/a', 'src/b']);
    expect(trashed(p)).toEqual({ 'dist/a': 'mine', out: 'mine' });
  });

  test('what lies behind a link that a step made', async () => {
    const links = `chain().run(${sh('ln -s ../precious "$1"')}).to('link');
                   chain().run(${sh('ln -s ../../precious "$1/inner"')}).to('dist/');`;
    const p = await built({ '../precious/a': '' }, links);
    await clean(p);
    expect([tree(p), p.list('../precious')]).toEqual([[], ['a']]);
  });

  test.each(['dist', 'dist/sub', 'build'])('what lies behind a link that has taken the place of %s', async (name) => {
    const p = await built({ 'src/a': '', 'src/sub/a': '' }, `${SITE} ${copy("'src/a'", 'build/a')}`);
    await p.exec('cp', '-Rp', name, '../precious');
    const before = p.list('../precious');
    p.remove(name);
    fs.symlinkSync(p.path('../precious'), p.path(name));
    await clean(p);
    expect(p.list('../precious')).toEqual(before);
  });
});

test('removes the folders that were made for a step that failed, and not those of one that never ran', async () => {
  const p = project({ in: '' }, `chain('bad').run(${sh('false')}).to('out/deep/x'); ${copy("'in'", 'mine/y')}`);
  fs.mkdirSync(p.path('mine'));
  expect((await p.run('bad')).status).toBe(1);
  expect(tree(p)).toContain('out/deep');
  await p.run('--clean');
  expect(tree(p)).toEqual(['in', 'mine']);
});
