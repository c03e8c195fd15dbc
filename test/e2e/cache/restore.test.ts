import * as fs from 'node:fs';
import { basename, join } from 'node:path';
import { build } from 'tsbuild';
import { describe, expect, test } from 'vitest';
import { decodeEntry, digestOf, encodeEntry, type Output } from '../../../src/cache/entry.ts';
import { decodeTranscript, Transcript } from '../../../src/cache/transcript.ts';
import { Capture } from '../../../src/run/command/capture.ts';
import { type Project, project } from '../../support/index.ts';
import { COPY, cacheOf, checkout, filesUnder, flagOf, restored, shell, warnings } from './setup.ts';

/** Every path under a folder, with its mode and its content or target. */
function picture(p: Project, folder: string): string[] {
  return ['.', ...p.list(folder)].map((name) => {
    const path = p.path(join(folder, name));
    const stats = fs.lstatSync(path);
    const content = stats.isSymbolicLink() ? fs.readlinkSync(path) : stats.isFile() && fs.readFileSync(path, 'hex');
    return `${name} ${stats.mode.toString(8)} ${content}`;
  });
}

const TREE = `mkdir -p out/sub/empty; cp a.txt 'out/sub/a b'; printf '\\377\\0' > out/tool; : > out/nothing
  chmod 751 out/tool; chmod 600 out/nothing; chmod 700 out/sub; ln -s 'sub/a b' out/link; ln -s gone out/dangling`;

test.each(['out', 'out/'])('the directory %s comes back with its modes, links and empty folders', async (to) => {
  const p = project({ 'a.txt': 'one' }, shell(TREE, { to }));
  await p.build(flagOf(p));
  const first = picture(p, 'out');
  const other = checkout(p);
  expect([restored(await other.build(flagOf(p))), picture(other, 'out')]).toEqual([['make'], first]);
  expect((await other.build()).started).toEqual([]);
  await p.script(shell('mkdir -p out; echo > out/extra', { to })).build(flagOf(p));
  p.script(shell(TREE, { to }));
  expect([restored(await p.build(flagOf(p))), picture(p, 'out')]).toEqual([['make'], first]);
});

test('steps joined by a temporary file come back together, each with its text, under the new root', async () => {
  const p = project(
    { 'a.txt': 'one' },
    `const say = (text) => executable('sh', { args: ['-c', 'cp "$1" "$2"; ' + text, 'sh'] });
     chain('two').from('a.txt').run(say('echo é in $PWD/a.txt')).run(say('echo careful >&2; : > extra'), { makes: 'extra' }).to('out');`,
  );
  await p.build(flagOf(p));
  p.remove('extra');
  const other = checkout(p);
  const run = await other.run(flagOf(p));
  expect(run.stdout).toBe(`é in ${other.root}/a.txt\n`);
  expect(run.stderr).toMatch(/restored\n(.*\n)*careful\n.*2 restored/);
  expect([other.read('out'), other.exists('extra')]).toEqual(['one', true]);
});

test.each([
  [true, true, '\x1b[31mred\x1b[0m'],
  [true, false, 'red'],
  [false, false, '\x1b[31mred\x1b[0m'],
])('colours asked for then: %s, and now: %s', (then, now, expected) => {
  const [capture, transcript] = [new Capture(() => ''), new Transcript()];
  for (const piece of ['\x1b[3', '1mred\x1b[0m']) capture.write('stderr', Buffer.from(piece));
  transcript.add(capture);
  const printed = decodeTranscript(transcript.encode('/one', then) as Buffer, '/two', now);
  expect(printed).toEqual([[['stderr', Buffer.from(expected)]]]);
});

test('a hit needs no job slot', async () => {
  const p = project({ 'a.txt': 'one' }, COPY);
  await p.build(flagOf(p));
  const other = checkout(p);
  const gate = other.gate();
  other.script(`chain('slow').from('a.txt').run(${gate}).to('slow'); ${COPY}`);
  const run = other.start(flagOf(p), '-j1', '--json');
  const call = await gate.entered();
  await run.next('step-end', (event) => event.status === 'restored');
  call.release();
  expect((await run.exit()).ran).toEqual(['slow']);
});

test('editing a stored or a restored file does not reach the cache', async () => {
  const p = project({ 'a.txt': 'one' }, COPY);
  await p.build(flagOf(p));
  for (const _ of [1, 2]) {
    fs.appendFileSync(p.path('out/a.txt'), ' edited');
    expect([restored(await p.build(flagOf(p))), p.read('out/a.txt')]).toEqual([['copy'], 'one']);
  }
});

describe('other people’s files in an output directory', () => {
  const SCRIPT = shell('mkdir -p out/sub; test -e out/old || echo made > out/old; cp a.txt out/sub/a', { to: 'out/' });

  test('are neither stored nor removed, and what was made beside them holds only beside them', async () => {
    const p = project({ 'a.txt': 'one', 'out/old': 'private' }, SCRIPT);
    await p.build(flagOf(p));
    expect(filesUnder(join(cacheOf(p), 'cas')).map((path) => fs.readFileSync(path, 'utf8'))).toEqual(['one']);
    const alike = checkout(p).write('out/old', 'private').write('out/mine', 'mine');
    fs.chmodSync(alike.path('out'), 0o700);
    expect(restored(await alike.build(flagOf(p)))).toEqual(['make']);
    expect(fs.statSync(alike.path('out')).mode & 0o777).toBe(0o700);
    expect(alike.list('out')).toEqual(['mine', 'old', 'sub', 'sub/a']);
    const bare = checkout(p);
    expect([(await bare.build(flagOf(p))).ran, bare.read('out/old')]).toEqual([['make'], 'made\n']);
  });

  test('a link among them is not written through: the step runs', async () => {
    const p = project({ 'a.txt': 'one' }, shell('rm -f out/sub; mkdir out/sub; cp a.txt out/sub/a', { to: 'out/' }));
    await p.build(flagOf(p));
    const other = checkout(p).write('../elsewhere/a', 'precious').write('out/mine', '');
    fs.symlinkSync(other.path('../elsewhere'), other.path('out/sub'));
    expect((await other.build(flagOf(p))).ran).toEqual(['make']);
    expect([other.read('../elsewhere/a'), other.read('out/sub/a')]).toEqual(['precious', 'one']);
  });

  test('the directory itself may be the user’s link', async () => {
    const p = project({ 'a.txt': 'one' }, shell('cp a.txt out/a', { to: 'out/' }));
    const linked = (each: Project) => {
      fs.mkdirSync(each.path('../disk'));
      fs.symlinkSync('../disk', each.path('out'));
      return each;
    };
    await linked(p).build(flagOf(p));
    for (const other of [checkout(p), linked(checkout(p))])
      expect([restored(await other.build(flagOf(p))), other.read('out/a')]).toEqual([['make'], 'one']);
  });
});

test('an entry can write nothing but the declared outputs', async () => {
  const others = `chain('other', { default: false }).from('a.txt').run(executable('cp')).to('out/theirs');`;
  const p = project({ 'a.txt': 'one' }, shell('cp a.txt out/a', { to: 'out/' }) + others);
  await p.build(flagOf(p));
  const [path = ''] = filesUnder(join(cacheOf(p), 'ac'));
  const [variant] = decodeEntry(basename(path), fs.readFileSync(path)) ?? [];
  if (!variant) throw new Error('no entry');
  const file = (name: string, mode = 0o644): Output => ({
    kind: 'file',
    path: name,
    mode,
    digest: digestOf('one'),
    size: 3,
  });
  const link = (name: string): Output => ({ kind: 'link', path: name, target: '..' });
  const restore = async (outputs: Output[]) => {
    fs.writeFileSync(path, encodeEntry(basename(path), [{ ...variant, outputs }]));
    const other = checkout(p);
    const run = await other.build(flagOf(p));
    const strays = filesUnder(other.outside).filter((each) => /stray|theirs/.test(each));
    return [restored(run), strays.length];
  };
  expect(await restore([...variant.outputs, file('out/stray')])).toEqual([['make'], 1]);
  const wrong = [
    ...[
      'stray',
      '../stray',
      'out/../stray',
      'out//stray',
      'outstray',
      'out/theirs',
      'out/.tsbuild/stray',
      'out/a/stray',
    ].map((name) => [file(name)]),
    [file(p.path('stray'))],
    [link('out/up'), file('out/up/stray')],
    [file('out/stray', 0o4755)],
  ];
  for (const extra of wrong) expect(await restore([...variant.outputs, ...extra]), extra[0]?.path).toEqual([[], 0]);
  expect(await restore([link('out')])).toEqual([[], 0]);
  expect(await restore([])).toEqual([[], 0]);
  expect(p.exists('stray')).toBe(false);
});

describe('the folder', () => {
  test.each([
    ['cas', 'a changed', (path: string) => fs.writeFileSync(path, 'ONE')],
    ['cas', 'a missing', (path: string) => fs.rmSync(path)],
    ['ac', 'a cut', (path: string) => fs.truncateSync(path, 100)],
    [
      'ac',
      'a changed',
      (path: string) => fs.writeFileSync(path, fs.readFileSync(path, 'utf8').replace('"mode":4', '"mode":3')),
    ],
  ])('in %s, %s file is a miss, and is mended', async (kind, _, damage) => {
    const p = project({ 'a.txt': 'one' }, COPY);
    await p.build(flagOf(p));
    for (const path of filesUnder(join(cacheOf(p), kind))) damage(path);
    const other = checkout(p);
    expect([(await other.build(flagOf(p))).ran, other.read('out/a.txt')]).toEqual([['copy'], 'one']);
    expect(restored(await checkout(p).build(flagOf(p)))).toEqual(['copy']);
  });

  test('one that cannot be written costs one warning', async () => {
    const p = project({ 'a.txt': 'one', '../cache': 'a file' }, COPY + shell('cp "$1" "$2"', { to: 'b' }));
    const run = await p.build(flagOf(p));
    expect([run.ran, warnings(run)]).toEqual([['copy', 'make'], [expect.stringContaining(cacheOf(p))]]);
  });

  test('past its limit, what was used longest ago goes, and nothing that is not the cache’s', async () => {
    const p = project({ '../cache/cas/notes/mine.txt': 'mine' }, COPY);
    const use = async (letter: string, size = 30_000) => {
      const run = await p.write('a.txt', letter.repeat(size)).build(flagOf(p), '--cache-size=110K');
      const sizes = filesUnder(cacheOf(p)).map((path) => fs.statSync(path).size);
      expect(sizes.reduce((sum, each) => sum + each)).toBeLessThan(110 * 1024);
      return restored(run).length > 0 ? 'hit' : 'miss';
    };
    const results = [];
    for (const letter of 'abcad') results.push(await use(letter));
    results.push(await use('z', 200_000));
    for (const letter of 'acdb') results.push(await use(letter));
    expect(results.join(' ')).toBe('miss miss miss hit miss miss hit hit hit miss');
    expect(p.read('../cache/cas/notes/mine.txt')).toBe('mine');
  });

  test('several builds share it at once, while they evict', async () => {
    const names = Array.from({ length: 40 }, (_, index) => `${index}.txt`);
    const p = project(
      Object.fromEntries(names.map((name) => [name, name.repeat(1000)])),
      `for (const name of files('*.txt')) chain().from(name).run(executable('cp')).to('out/' + name);`,
    );
    const work = async (each: Project) => {
      for (const _ of [1, 2, 3]) {
        expect(warnings(await each.build(flagOf(p), '--cache-size=150K'))).toEqual([]);
        for (const name of names) expect(each.read(`out/${name}`)).toBe(name.repeat(1000));
        each.remove('out');
      }
    };
    await Promise.all([1, 2, 3, 4].map(() => work(checkout(p))));
    for (const path of filesUnder(join(cacheOf(p), 'cas')))
      expect(digestOf(fs.readFileSync(path))).toBe(basename(path));
    expect(filesUnder(join(cacheOf(p), 'drafts'))).toEqual([]);
  });
});

describe('build()', () => {
  test('takes a cache', async () => {
    const p = project({ 'a.txt': 'one' }, COPY);
    expect(await build(p.root, { cache: { dir: '../cache' } })).toMatchObject({ ran: 1, restored: 0 });
    expect(await build(checkout(p).root, { cache: { dir: cacheOf(p) } })).toMatchObject({ ran: 0, restored: 1 });
  });

  test.each([
    ['https://me:secret@example.test', 'must be true, false or an object'],
    [{ url: 'ftp://me:secret@example.test' }, 'must start with http://'],
    [{ token: ['secret'] }, 'must be a string'],
    [{ maxBytes: '5G' }, 'a whole number'],
    [{ readonly: true }, 'has no option "readonly"'],
  ])('refuses %j, and shows no secret', async (cache, text) => {
    const error = await build(project({ 'a.txt': '' }, COPY).root, { cache: cache as never }).catch((thrown) => thrown);
    expect(error).toMatchObject({ name: 'ScriptError', message: expect.stringContaining(text) });
    expect(error.message).not.toContain('secret');
  });
});
