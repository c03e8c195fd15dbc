import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { flagOf, restored } from '../cache/setup.ts';
import { clean, sh, trashed } from '../faults/steps.ts';
import { HUGE, JOIN, join, said, trashedSizes } from './support.ts';

const EACH = `for (const name of files('src/*')) chain().from(name).run(${JOIN}).to('out' + name.slice(3));`;
const COPY_TREE = sh('cp -R "$1"/. "$2"');

test("a file of the user's at an output's path goes to the trash, however large, and a line says where", async () => {
  const p = project({ in: 'new', out: '' }, join("'in'", 'out'));
  fs.truncateSync(p.path('out'), HUGE);
  const { ino } = fs.statSync(p.path('out'));
  const [, folder] = /out was in no record.* is in (\S+)/.exec(await said(p));
  expect([p.read('out'), trashedSizes(p), fs.statSync(p.path(`${folder}/out`)).ino]).toEqual([
    'new',
    { out: HUGE },
    ino,
  ]);
});

test('an output whose source is gone is kept, however large, and the line names the reason', async () => {
  const p = project({ 'src/a': '' }, EACH.replace(JOIN, sh(`dd of="$2" bs=1 seek=${HUGE} count=0 2>/dev/null`)));
  await p.build();
  p.remove('src/a');
  expect(await said(p)).toMatch(/removed out\/a to \.tsbuild\/trash\/\S+: .*what it was made from is gone/);
  expect(trashedSizes(p)).toEqual({ 'out/a': HUGE });
});

test('the size limit drops the earlier files of a folder, and never an edit', async () => {
  const fill = sh(`dd of="$2/$(cat "$1")" bs=1 seek=${HUGE} count=0 2>/dev/null; echo made > "$2/small"`);
  const p = project({ in: 'one' }, `chain().from('in').run(${fill}).to('dist/');`);
  await p.build();
  p.write('in', 'two').write('dist/small', 'my edit');
  expect(await said(p)).toContain('size limit has dropped 1');
  expect(trashed(p)).toEqual({ 'dist/small': 'my edit' });
});

test('the trash is emptied of what is two weeks old', async () => {
  const p = project({ in: '', '.tsbuild/trash/1/old': 'x', '.tsbuild/trash/2/new': 'y' }, join("'in'", 'out'));
  fs.utimesSync(p.path('.tsbuild/trash/1'), 1, 1);
  await p.build();
  expect(trashed(p)).toEqual({ new: 'y' });
});

test('-v lists every file, and -n what a build would take away', async () => {
  const p = project({ 'src/a': 'a', 'src/b': 'b', 'src/c': 'c' }, EACH);
  await p.build();
  for (const name of ['src/a', 'src/b']) p.remove(name);
  expect(await said(p, '-n')).toMatch(/would remove out\/a.*\nwould remove out\/b/);
  expect(p.list('out')).toEqual(['a', 'b', 'c']);
  expect(await said(p, '-v')).toMatch(/trash\/\S+\/out\/a\n.*trash\/\S+\/out\/b\n/);
});

test('--clean deletes an output only while its sources are there', async () => {
  const p = project({ a: 'a', b: 'b' }, join("'a'", 'a.out') + join("'b'", 'b.mid') + join("'b.mid'", 'b.out'));
  await p.build();
  p.remove('b');
  await clean(p);
  expect([p.exists('a.out'), trashed(p)]).toEqual([false, { 'b.mid': 'b', 'b.out': 'b' }]);
});

test('deleting an intermediate does not cost another configuration its result', async () => {
  const p = project(
    { in: 'text' },
    `const { MODE } = process.env;
     const mid = chain().from('in').run(${JOIN}).to(MODE + '/mid');
     chain().from(mid).run(${JOIN}).to(MODE + '/final');`,
  );
  await p.build('MODE=a');
  p.remove('a/mid');
  await p.build('MODE=b');
  await p.build('MODE=b');
  expect(p.read('a/final')).toBe('text');
});

test("a git-ignored file that was in an output folder first becomes the step's, and is cached", async () => {
  const p = project(
    { '.gitignore': 'dist\n', 'src/a': 'new', 'src/b': 'b', 'dist/a': 'old', 'dist/b': 'b' },
    `chain('site').from('src').run(${COPY_TREE}).to('dist/');`,
  );
  await p.exec('git', 'init', '-q');
  await p.build(flagOf(p));
  expect(trashed(p)).toEqual({ 'dist/a': 'old' });
  p.remove('src/b');
  await p.build(flagOf(p));
  expect([p.list('dist'), trashed(p)['dist/b']]).toEqual([['a'], 'b']);
  expect(restored(await p.write('src/b', 'b').build(flagOf(p)))).toEqual(['site']);
});

test('steps that fill one folder in turn rerun together', async () => {
  const script = (word: string) =>
    `chain('site').from('in').run(cmd\`cp in dist/first\`).run(cmd\`sh -c 'echo ${word} > dist/second'\`).to('dist/');`;
  const p = project({ in: 'one' }, script('a'));
  await p.build();
  await p.script(script('b')).build();
  expect([p.list('dist'), p.read('dist/second'), (await p.build()).ran]).toEqual([['first', 'second'], 'b\n', []]);
});

test("with freshness: 'content', a plain copy of the project is up to date", async () => {
  const p = project(
    { 'src/a': 'a' },
    `configure({ freshness: 'content' }); chain().from('src').run(${COPY_TREE}).to('dist/'); ${join("'dist/a'", 'out')}`,
  );
  await p.build();
  await p.exec('cp', '-R', '.', '../copy');
  expect((await p.build({ cwd: '../copy' })).started).toEqual([]);
});

test('a source that only a run revealed counts too', async () => {
  const p = project(
    { raw: 'data' },
    `import { copyFileSync } from 'node:fs';
     chain().call(({ output, track }) => { track('raw'); copyFileSync('raw', output); }).to('out');`,
  );
  await p.build();
  p.remove('raw');
  await clean(p);
  expect(trashed(p)).toEqual({ out: 'data' });
});

test("among the user's large files, a small one that a later run overwrites is kept", async () => {
  const p = project(
    { in: 'a', 'out/big': '', 'out/b': 'my notes' },
    `chain().from('in').run(${sh('cp in out/$(cat in)')}).to('out/');`,
  );
  fs.truncateSync(p.path('out/big'), 20 * 1024 * 1024);
  await p.build();
  await p.write('in', 'b').build();
  expect(trashedSizes(p)).toEqual({ 'out/a': 1, 'out/b': 8 });
});

test("the size limit spares a pattern's match whose source is gone", async () => {
  const step = sh(`for f in src/*; do dd of="\${f#src/}.bin" bs=1 seek=${HUGE} count=0 2>/dev/null; done`);
  const p = project({ 'src/a': '', 'src/b': '' }, `chain('a').from('src').run(${step}, { makes: glob('*.bin') });`);
  await p.build('a');
  p.remove('src/b');
  await p.build('a');
  expect(trashedSizes(p)).toEqual({ 'b.bin': HUGE });
});

test('a git-ignored file that the first run leaves alone is named', async () => {
  const p = project(
    { '.gitignore': 'dist\n', 'src/a': 'a', 'dist/old': '' },
    `chain().from('src').run(${COPY_TREE}).to('dist/');`,
  );
  await p.exec('git', 'init', '-q');
  expect(await said(p)).toContain('dist/old was there before its step, which did not write it');
  expect(await said(p, '-B')).not.toContain('dist/old');
});

test('--clean keeps what was made from an intermediate whose source went during its step', async () => {
  const p = project({ 'src/a': 'a', 'src/b': 'b' });
  const step = sh('cat src/* > "$2"; rm src/b');
  await p.script(`chain().from('src').run(${step}).to('part'); ${join("'part'", 'whole')}`).build();
  p.remove('src/a');
  await clean(p);
  expect(trashed(p)).toEqual({ part: 'ab', whole: 'ab' });
});
