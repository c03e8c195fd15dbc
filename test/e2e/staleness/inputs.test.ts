import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { lacks, type Project, project } from '../../support/index.ts';
import { CAT, shell, why, whyOnce, writeUnseen } from './support.ts';

const COPY = `chain('a').from('in').run(${CAT}).to('out');`;
const date = (p: Project, name: string, year: number) =>
  fs.utimesSync(p.path(name), new Date(year, 0), new Date(year, 0));

test.each<[string, (p: Project) => unknown, string]>([
  ['edited', (p) => p.write('in', 'longer'), 'longer'],
  ['touched', (p) => p.touch('in'), 'one'],
  ['replaced by an older copy', (p) => date(p.write('in', 'old'), 'in', 2001), 'old'],
  ['dated years ahead', (p) => date(p, 'in', 2037), 'one'],
  ['edited with its size and mtime kept', (p) => writeUnseen(p, 'in', 'two'), 'two'],
  ['made executable', (p) => fs.chmodSync(p.path('in'), 0o755), 'one'],
])('a source that is %s reruns its step once', async (_, change, content) => {
  const p = project({ in: 'one' }, COPY);
  await p.build();
  await change(p);
  expect(await whyOnce(p)).toEqual(['a: in changed']);
  expect(p.read('out')).toBe(content);
});

/** Copies its input, and the first time that there is a file `edit`, then runs it. */
const meddler = (source: string, options = '') =>
  shell(`cat ${source} > out; echo 'out: header' > out.d; if [ -e edit ]; then sh edit; rm edit; fi`, options);
const UNSEEN = (name: string) => `touch -r ${name} ../time; printf two > ${name}; touch -r ../time ${name}`;

test.each([
  ['an edit', 'printf two > in'],
  ['an edit of the same size in the same clock tick', UNSEEN('in')],
])('a source that changes while its step runs reruns it: %s', async (_, edit) => {
  const p = project({ in: 'one', edit }, `chain('a').from('in').run(${meddler('in')}).to('out');`);
  await p.build();
  expect(await whyOnce(p)).toEqual(['a: in changed while the step last ran']);
  expect(p.read('out')).toBe('two');
});

test.each([
  ['for the first time', false],
  ['since an earlier run', true],
])('a header that is edited while its step runs, and known %s, reruns the step', async (_, known) => {
  const p = project({ header: 'one' }, `chain('a').run(${meddler('header', "depfile: 'out.d'")}).to('out');`);
  if (known) await p.build();
  await p.write('edit', UNSEEN('header')).build('-B');
  expect(await whyOnce(p)).toEqual(['a: header changed while the step last ran']);
  expect(p.read('out')).toBe('two');
});

describe('a file that is in an input directory for a while', () => {
  /** Runs `../before` and `../after` around its look at the directory, each once. */
  const once = (name) => `if [ -e ../${name} ]; then sh ../${name}; rm ../${name}; fi`;
  const LIST = `chain('a').from('data').run(${shell(`${once('before')}; ls "$1/deep" > "$2"; ${once('after')}`)}).to('out');`;
  const ADD = 'sleep 0.02; touch data/deep/guest';
  const DISTURBED = ['a: data/deep changed while the step last ran'];

  test.each([
    ['comes and goes while the step runs', { '../before': ADD, '../after': 'rm data/deep/guest' }],
    ['comes while the step runs, and goes before the next build', { '../before': ADD }],
    ['is moved away and back', { '../before': 'mv data/deep/own ..', '../after': 'mv ../own data/deep' }],
  ])('reruns the step if it %s', async (_, meddling) => {
    const p = project({ 'data/deep/own': '', ...meddling }, LIST);
    await p.build();
    expect(p.read('out')).not.toBe('own\n');
    fs.rmSync(p.path('data/deep/guest'), { force: true });
    expect([await whyOnce(p), p.read('out')]).toEqual([DISTURBED, 'own\n']);
  });

  test("costs one more run in all if it is the step's own scratch file", async () => {
    const script = `chain('a').from('data').run(${shell(`${ADD}; rm data/deep/guest; cp data/deep/own "$2"`)}).to('out');`;
    const p = project({ 'data/deep/own': 'one' }, script);
    await p.build();
    expect(await whyOnce(p)).toEqual(DISTURBED);
    expect(await whyOnce(p.write('data/deep/own', 'three'))).toEqual(['a: data/deep/own changed']);
  });
});

test('a tracked file that is removed while the function runs reruns it', async () => {
  const p = project(
    { optional: 'there' },
    `import * as fs from 'node:fs';
     chain('a').call(({ output, track }) => {
       track('optional');
       fs.writeFileSync(output, String(fs.existsSync('optional')));
       fs.rmSync('optional', { force: true });
     }).to('out');`,
  );
  await p.build();
  expect([await whyOnce(p), p.read('out')]).toEqual([['a: optional is gone'], 'false']);
  expect(await why(p.write('optional', ''))).toEqual(['a: optional has appeared']);
});

test('a step that writes the same bytes stops the rebuild', async () => {
  const p = project(
    { in: 'b\na\n' },
    `const sorted = chain('sorted').from('in').run(cmd\`sort {in} > {out}\`).to('sorted.out');
     chain('a').from(sorted).run(${CAT}).to('out');`,
  );
  await p.build();
  expect(await whyOnce(p.write('in', 'a\nb\n'))).toEqual(['sorted: in changed']);
  expect(await whyOnce(p.write('in', 'a\nc\n'))).toEqual(['a: sorted.out changed', 'sorted: in changed']);
});

test('a chain that is only ordered after another does not rerun with it', async () => {
  const p = project({ in: 'x', b: '1' }, `${COPY.slice(0, -1)}.after(chain('b').from('b').run(${CAT}).to('b.out'));`);
  await p.build();
  expect(await whyOnce(p.write('b', '2'))).toEqual(['b: b changed']);
});

test('the order of inputs counts', async () => {
  const p = project({ x: 'x', y: 'y' }, `chain('a').from(process.env.IN.split('')).run(${CAT}).to('out');`);
  await p.build('IN=xy');
  expect([await whyOnce(p, 'IN=yx'), p.read('out')]).toEqual([['a: the order of its inputs changed'], 'yx']);
});

test.skipIf(lacks('ar'))('a file that leaves a glob leaves the archive', async () => {
  const p = project(
    { 'src/a.o': 'a', 'src/b.o': 'b' },
    "chain('lib').from(glob('src/*.o')).run(cmd`ar rc {out} {in}`).to('lib.a');",
  );
  await p.build();
  p.remove('src/a.o');
  expect(await whyOnce(p)).toEqual(['lib: src/a.o is no longer an input']);
  expect(await whyOnce(p.write('src/c.o', 'c'))).toEqual(['lib: src/c.o is a new input']);
  expect((await p.exec('ar', 't', 'lib.a')).stdout).toBe('b.o\nc.o\n');
});

test('a link that is pointed at another file reruns the step, though their sizes and times are equal', async () => {
  const p = project({ one: '1', two: '2' }, COPY);
  for (const name of ['one', 'two']) date(p, name, 2001);
  fs.symlinkSync('one', p.path('in'));
  await p.build();
  await p.exec('ln', '-sf', 'two', 'in');
  expect([await whyOnce(p), p.read('out')]).toEqual([['a: in changed'], '2']);
});

test('an input behind a link to a folder that is not made yet waits for the chain that makes it', async () => {
  const p = project(
    { in: '1' },
    `chain('reader').from('public/assets/a').run(${CAT}).to('out');
     chain().from('in').run(${CAT}).to('build/assets/a');
     chain('lost', { default: false }).from('loop/a').run(${CAT}).to('never');`,
  );
  fs.mkdirSync(p.path('public'));
  fs.symlinkSync('../build/assets', p.path('public/assets'));
  fs.symlinkSync('loop', p.path('loop'));
  await p.build('reader');
  await p.write('in', '2').build('reader');
  expect(p.read('out')).toBe('2');
  expect((await p.run('lost')).stderr).toMatch(/^error: .*loop\/a/m);
});

const listFolder = (name: string) => `chain('a').from('${name}').run(cmd\`grep -r '' {in} > {out}\`).to('out');`;

test('everything deep inside an input directory counts', async () => {
  const p = project({ 'site/a/b/c/page': '1', 'site/top': '1' }, listFolder('site'));
  await p.build();
  expect(await whyOnce(p.write('site/a/b/c/page', '2'))).toEqual(['a: site/a/b/c/page changed']);
  expect(await whyOnce(p.write('site/a/b/.new', '2'))).toEqual(['a: site/a/b/.new is a new input']);
  p.remove('site/a/b/c/page');
  expect(await whyOnce(p)).toEqual(['a: site/a/b/c/page is no longer an input']);
});

test('an input directory that only holds outputs is whole in the first build', async () => {
  const p = project({ in: 'x' }, `${listFolder('made')} chain().run(${shell('echo y > "$1/y"')}).to('made/sub/');`);
  await whyOnce(p);
  expect(p.read('out')).toBe('made/sub/y:y\n');
});

test.each(["glob('src/**/*.txt')", "'src'"])('a loop of links under %s is passed over', async (from) => {
  const p = project({ 'src/sub/a.txt': '1' }, `chain('a').from(${from}).run(cmd\`echo {in} > {out}\`).to('out');`);
  fs.symlinkSync('..', p.path('src/sub/up'));
  fs.symlinkSync('self.txt', p.path('src/self.txt'));
  await whyOnce(p);
  expect(p.read('out')).toMatch(/^src(\/sub\/a\.txt)?\n$/);
  expect(await whyOnce(p.write('src/sub/a.txt', '2'))).toEqual(['a: src/sub/a.txt changed']);
});

test('a source over 64 MiB counts by its mtime, its size and samples of its content', async () => {
  const p = project({ in: 'one' }, "chain('a').from('in').run(cmd`head -c 3 {in} > {out}`).to('out');");
  const poke = (text: string, at: number, year: number) => {
    const fd = fs.openSync(p.path('in'), 'r+');
    fs.writeSync(fd, text, at);
    fs.closeSync(fd);
    date(p, 'in', year);
  };
  poke('.', 65 * 2 ** 20, 2001);
  await p.build();
  poke('two', 0, 2001);
  expect([await whyOnce(p), p.read('out')]).toEqual([['a: in changed'], 'two']);
  poke('between samples', 100_000, 2002);
  expect(await whyOnce(p)).toEqual(['a: in changed']);
});
