import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { clean, litter, rescued, sh } from './steps.ts';

const FALLIBLE = sh('echo half >> "$2"; [ ! -e fail ] && cat "$1" >> "$2"');
const COPY_TREE = sh('mkdir -p "$2" && cp -R "$1"/. "$2" && [ ! -e fail ]');

test('a file that stands unrecorded at an output is out of the way of the step, and back if it fails', async () => {
  const p = project({ in: 'new', out: 'mine', fail: '' }, `chain().from('in').run(${FALLIBLE}).to('out');`);
  const { mtimeMs } = fs.statSync(p.path('out'));
  expect((await p.run()).status).toBe(1);
  expect([p.read('out'), fs.statSync(p.path('out')).mtimeMs]).toEqual(['mine', mtimeMs]);
  p.remove('fail');
  await p.build();
  expect(p.read('out')).toBe('half\nnew');
  expect([litter(p), rescued(p)]).toEqual([[], {}]);
});

test('an output that was edited outlasts a rerun that fails, and one that was only touched is not made again', async () => {
  const p = project({ in: 'new' }, `for (const out of ['a', 'b']) chain().from('in').run(${FALLIBLE}).to(out);`);
  await p.build();
  p.write('a', 'mine').write('fail', '').touch('b');
  expect((await p.run('-k')).status).toBe(1);
  expect([p.read('a'), p.read('b')]).toEqual(['mine', 'half\nnew']);
});

test("the user's files in an output directory outlast reruns and failures", async () => {
  const p = project(
    { 'src/a': '', 'src/sub/b': '', 'dist/before': '' },
    `chain().from('src').run(${COPY_TREE}).to('dist');`,
  );
  await p.build();
  p.write('dist/sub/after', '').write('fail', '').remove('src/a');
  expect((await p.run()).status).toBe(1);
  expect(p.list('dist')).toEqual(['a', 'before', 'sub', 'sub/after', 'sub/b']);
  p.remove('fail');
  await p.build();
  expect(p.list('dist')).toEqual(['before', 'sub', 'sub/after', 'sub/b']);
});

test('an edited product that is made no more leaves the directory, and is rescued', async () => {
  const p = project({ 'src/a': 'a', 'src/b': 'b' }, `chain().from('src').run(${COPY_TREE}).to('dist');`);
  await p.build();
  p.write('dist/a', 'mine').write('dist/b', 'damage').remove('src/a');
  expect((await p.run()).stderr).toContain('moved dist/a to .tsbuild/rescued/');
  expect([p.list('dist'), p.read('dist/b'), rescued(p)]).toEqual([['b'], 'b', { 'dist/a': 'mine' }]);
});

test('a step that cannot start does not forget what it made', async () => {
  const p = project(
    { 'src/a': '', 'src/b': '' },
    `const made = chain().from('src').run(${COPY_TREE}).to('made/');
     chain().from(made).run(${COPY_TREE}, { needs: ['made/a'] }).to('dist');`,
  );
  await p.build();
  p.remove('src/a');
  expect((await p.run()).stderr).toContain('needs made/a');
  p.write('src/a', '').remove('src/b');
  await p.build();
  expect(p.list('dist')).toEqual(['a']);
});

test('a link with which the user placed an output directory stays, and old products behind it go', async () => {
  const p = project(
    { 'src/a': '', 'src/b': '', '../disk/mine': '' },
    `chain().from('src').run(${COPY_TREE}).to('dist');`,
  );
  fs.symlinkSync('../disk', p.path('dist'));
  await p.build();
  p.remove('src/a');
  await p.build();
  expect([fs.readlinkSync(p.path('dist')), p.list('../disk')]).toEqual(['../disk', ['b', 'mine']]);
  await clean(p);
  expect([fs.readlinkSync(p.path('dist')), p.list('../disk')]).toEqual(['../disk', ['mine']]);
});

test('what lies behind a link that a step put in place of its directory is not its work', async () => {
  const p = project(
    { 'src/a': '' },
    `chain().from('src').run(${sh('rm -r "$2"; ln -s src "$2"; [ ! -e fail ]')}).to('dist');`,
  );
  fs.mkdirSync(p.path('dist'));
  expect((await p.write('fail', '').run()).status).toBe(1);
  expect(p.list('src')).toEqual(['a']);
});

test('a device or a pipe that is named as an output is never removed', async () => {
  const p = project({}, `chain().run(${sh('[ -p "$1" ]')}).to('pipe');`);
  await p.exec('mkfifo', 'pipe');
  await p.build();
  await p.build('-B');
  await clean(p);
  await p.build();
  await clean(p.script("chain('nothing');"));
  expect(fs.statSync(p.path('pipe')).isFIFO()).toBe(true);
});

test('a source in the output directory that is edited during the step does not become a product', async () => {
  const p = project({ 'docs/a.md': 'one' });
  const gate = p.gate();
  p.script(`chain().from('docs/a.md').run(${sh(`${gate.program}; cp "$1" "$2/a.html"`)}).to('docs/');`);
  const run = p.start();
  await gate.entered();
  p.write('docs/a.md', 'two!');
  gate.open();
  await run.exit();
  await p.build();
  await clean(p);
  expect([p.list('docs'), p.read('docs/a.md')]).toEqual([['a.md'], 'two!']);
});

test('a product among sources, whose own source is gone, is rescued', async () => {
  const p = project(
    { 'a.in': 'precious', 'src/b.c': 'b' },
    `for (const source of files('*.in')) chain().from(source).run(executable('cp')).to('src/a.c');
     chain().from(glob('src/*.c')).run(cmd\`cat {in} > {out}\`).to('all');`,
  );
  await p.build();
  p.remove('a.in');
  await p.build();
  expect([p.read('all'), rescued(p)]).toEqual(['b', { 'src/a.c': 'precious' }]);
});

test('a product that the script has come to import stays when its own source goes', async () => {
  const p = project({ template: 'export {};' }, `chain().from('template').run(executable('cp')).to('made.ts');`);
  await p.build();
  p.script(`import './made.ts'; chain().run(executable('touch')).to('out');`).remove('template');
  await p.build();
  expect(p.read('made.ts')).toBe('export {};');
});

test.each(['.', '..'])(
  '%s is refused as an output, since every edit during the step would pass for its work',
  async (out) => {
    const run = await project({}, `chain().run(executable('true')).to('${out}');`).run();
    expect([run.status, run.stderr]).toEqual([2, expect.stringContaining('cannot be an output: it holds the script')]);
  },
);

test('the script is refused as an output', async () => {
  const p = project({ a: 'a' }, `chain().from('a').run(executable('cp')).to('tsbuild.config.ts');`);
  const run = await p.run();
  expect([run.status, run.stderr]).toEqual([2, expect.stringContaining('cannot be an output: it is the script')]);
  expect(p.read('tsbuild.config.ts')).toContain('chain()');
});
