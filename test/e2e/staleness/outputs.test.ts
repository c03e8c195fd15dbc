import { expect, test } from 'vitest';
import { type Project, project } from '../../support/index.ts';
import { CAT, shell, why, whyOnce, writeUnseen } from './support.ts';

const COPY = `chain('a').from('in').run(${CAT}).to('out');`;

test.each<[string, (p: Project) => unknown, string]>([
  ['deleted', (p) => p.remove('out'), 'is missing'],
  ['overwritten', (p) => p.write('out', 'mine'), 'was changed'],
  ['overwritten with its size and mtime kept', (p) => writeUnseen(p, 'out', 'two'), 'was changed'],
])('an output that is %s is made again, and its readers are spared', async (_, damage, news) => {
  const p = project({ in: 'one' }, `${COPY} chain('b').from('out').run(${CAT}).to('b.out');`);
  await p.build();
  await damage(p);
  expect([await whyOnce(p), p.read('out')]).toEqual([[`a: its output out ${news}`], 'one']);
});

test.each([
  ['', 'two'],
  ['keepOutput: true', 'onetwo'],
])('with { %s }, a step that appends ends up with %s', async (options, content) => {
  const p = project(
    { in: 'one' },
    `chain('a').from('in').run(${shell('cat "$1" >> "$2"')}, { ${options} }).to('out');`,
  );
  await p.build();
  await whyOnce(p.write('in', 'two'));
  expect(p.read('out')).toBe(content);
});

const UNPACK = shell('for name in $(cat "$1"); do echo > "$2/$name"; done');

test("a rerun clears the step's own files from its directory, and nobody else's", async () => {
  const p = project({ in: 'x y', 'dist/before': '' }, `chain('a').from('in').run(${UNPACK}).to('dist/');`);
  await p.build();
  expect(await why(p.write('dist/after', ''))).toEqual([]);
  await whyOnce(p.write('in', 'y z'));
  expect(p.list('dist')).toEqual(['after', 'before', 'y', 'z']);
  p.remove('dist/z');
  expect(await whyOnce(p)).toEqual(['a: its output dist/z is missing']);
});

test('a step that fails for want of an input still knows its files afterwards', async () => {
  const p = project(
    { names: 'list', in: 'x y' },
    `chain('lists').from('names', 'in').run(${shell('cp "$2" "$3/$(cat "$1")"')}).to('lists/');
     chain('a').from('lists/list').run(${UNPACK}).to('dist/');`,
  );
  await p.build();
  expect((await p.write('names', 'other').run()).stderr).toContain('did not write');
  await whyOnce(p.write('names', 'list').write('in', 'z'));
  expect(p.list('dist')).toEqual(['z']);
});

test.each(['out', 'out/'])('a step that writes half of %s and fails under -B runs again', async (to) => {
  const write = `echo half > ${to === 'out' ? 'out' : 'out/file'}; [ ! -e broken ]`;
  const p = project({}, `chain('a').run(${shell(write)}).to('${to}');`);
  await p.build();
  expect((await p.write('broken', '').run('-B')).status).toBe(1);
  expect([p.exists('out'), (await p.run('-q')).status]).toEqual([true, 1]);
  p.remove('broken');
  expect(await whyOnce(p)).toEqual(['a: it failed last time']);
});

const EACH = `for (const name of files('src/*')) chain().from(name).run(${CAT}).to('dist' + name.slice(3));`;
const join = (from: string) => `chain('all').from(${from}).run(${CAT}).to('all.out');`;
const make = (path: string) => `chain().run(cmd\`echo ${path} > {out}\`).to('${path}');`;
const ifOld = (script: string) => `if (process.env.OLD) { ${script} }`;

test("a deleted source's products leave, and so does the folder that this empties", async () => {
  const p = project(
    { 'src/a': 'a', 'src/b': 'b', 'dist/mine': '' },
    `${EACH} for (const name of files('src/b')) chain().from('dist/b').run(${CAT}).to('second/b');`,
  );
  await p.build();
  p.remove('src/b');
  expect((await p.run()).stderr).toMatch(/removed \S+ and 1 more/);
  expect([p.list('dist'), p.exists('second')]).toEqual([['a', 'mine'], false]);
});

test("another configuration's outputs stay, and are up to date when it comes back", async () => {
  const p = project({ in: 'x' }, `chain().from('in').run(${CAT}).to(process.env.MODE + '/out');`);
  await p.build('MODE=debug');
  await p.build('MODE=release');
  expect(await why(p, 'MODE=debug')).toEqual([]);
});

test.each([
  ['a glob', "glob('gen/*')", 'gen/new\n'],
  ['a glob whose other pattern matches sources', "glob(['gen/*', 'src/*'])", 'gen/new\na'],
  ['a glob that also matches a dot file', "glob('gen/*', { dot: true })", 'gen/new\n'],
])('%s does not see the output of a chain that has left', async (_, from, content) => {
  const p = project({ 'src/a': 'a', 'gen/.gitkeep': '' }, make('gen/new') + ifOld(make('gen/old')) + join(from));
  await p.build('OLD=1');
  expect([await whyOnce(p), p.read('all.out')]).toEqual([['all: gen/old is no longer an input'], content]);
});

test('a glob does not see a file that a step no longer declares', async () => {
  const maker = shell('echo > "$1"; [ -z "$OLD" ] || echo old > gen/extra');
  const p = project(
    { first: '' },
    `${join("'first', glob('gen/*')")} chain().run(${maker}, { makes: process.env.OLD && 'gen/extra' }).to('main');`,
  );
  await p.build('OLD=1');
  await whyOnce(p, 'all');
  expect(p.read('all.out')).toBe('');
});

test("the output of a chain that has left goes from another chain's directory", async () => {
  const p = project({ in: 'x' }, `chain().from('in').run(${UNPACK}).to('dist/'); ${ifOld(make('dist/old'))}`);
  await p.build('OLD=1');
  expect([await whyOnce(p), p.list('dist')]).toEqual([[], ['x']]);
});

test('an old output makes way where a file becomes a folder, and back', async () => {
  const p = project({}, `chain().run(cmd\`echo x > {out}\`).to(process.env.TO);`);
  for (const to of ['out', 'out/deep/file', 'out', 'out/deep/file']) {
    await p.build(`TO=${to}`);
    expect(p.read(to)).toBe('x\n');
  }
  p.remove('out/deep/file');
  await p.build('TO=out');
  expect(p.read('out')).toBe('x\n');
});

test('an old output that lies among sources is a source, whichever target is built', async () => {
  const p = project(
    { 'src/a': 'a' },
    `${ifOld(make('src/gen'))} ${join("glob('src/*')")} chain('narrow').from(glob('src/g*')).run(${CAT}).to('n.out');`,
  );
  await p.build('OLD=1');
  await whyOnce(p, 'narrow');
  await whyOnce(p);
  expect(p.read('all.out')).toBe('asrc/gen\n');
});

test('an old output that the user has changed stays, even with its source gone', async () => {
  const p = project({ 'src/a': 'a', 'src/b': 'b' }, EACH);
  await p.build();
  p.write('dist/b', 'mine').remove('src/b');
  await p.build();
  expect(p.read('dist/b')).toBe('mine');
});

test('a glob that could not foresee a directory says how to declare it', async () => {
  const script = (to: string) => `chain().run(${shell('mkdir -p "$1"; echo x > "$1/x.c"')}).to('${to}');`;
  const p = project({ first: '' }, join("'first', glob('gen/**/*.c')") + script('gen/api.v2'));
  expect((await p.run()).stderr).toMatch(/warning: .*"all".*gen\/api\.v2\//);
  expect((await p.run('-B')).stderr).not.toContain('warning');
  await whyOnce(p.script(join("'first', glob('gen/**/*.c')") + script('gen/api.v3/')));
  expect(p.read('all.out')).toBe('x\n');
});
