import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { type Project, project, REPOSITORY, until } from '../../support/index.ts';
import { flagOf, restored } from '../cache/setup.ts';
import { clean, trashed } from '../faults/steps.ts';
import { shell, whyOnce } from './support.ts';

/** Saves a file with a later mtime than any that the last build left. */
async function save(p: Project, name: string, text: string) {
  const now = Date.now();
  await until(() => Date.now() > now + 15);
  return p.write(name, text);
}

describe('state', () => {
  /** Copies the sources that its notes do not vouch for, and logs which those were. */
  const TOOL = shell(`mkdir -p .notes; : > ../log
    for f in src/*; do n=\${f#src/}; cmp -s $f .notes/$n || { cp $f dist/$n; cp $f .notes/$n; echo $n >> ../log; }; done; [ ! -e fail ]`);
  const script = (options = '') =>
    `chain('lib').from(glob('src/*')).run(${TOOL}, { state: '.notes', ${options} }).to('dist/');`;
  const built = async (...args: string[]) => {
    const p = project({ 'src/a': 'a', 'src/b': 'b' }, script());
    await p.build(...args);
    return p;
  };

  test.each<[string, (p: Project) => unknown, string]>([
    ['an edit', (p) => save(p, 'src/a', 'A'), 'a'],
    ['a new input', (p) => save(p, 'src/c', 'c'), 'c'],
    ['an input that left', (p) => p.remove('src/a'), 'b'],
    ['another command', (p) => p.script(script("args: ['x']")), 'a b'],
    ['a deleted output', (p) => p.remove('dist/a'), 'a b'],
    ['an edited output', (p) => p.write('dist/a', 'mine'), 'a b'],
    ['--clean', (p) => clean(p), 'a b'],
    ['lost records', (p) => p.remove('.tsbuild'), 'a b'],
    ['an edit, and a change to the state', (p) => save(p.write('.notes/x', ''), 'src/a', 'A'), 'a b'],
    ['an edit that looks old', (p) => fs.utimesSync(p.write('src/a', 'A').path('src/a'), 1, 1), 'a b'],
    [
      'a failure',
      async (p) => (await (await save(p, 'src/a', 'A')).write('fail', '').run()) && p.remove('fail'),
      'a b',
    ],
  ])('after %s, the tool does the right work', async (_, change, work) => {
    const p = await built();
    await change(p);
    await whyOnce(p);
    expect(p.read('../log').trim().split('\n').join(' ')).toBe(work);
    expect(p.list('dist').map((name) => p.read(`dist/${name}`))).toEqual(
      p.list('src').map((name) => p.read(`src/${name}`)),
    );
  });

  test('-B starts afresh, and a change to the state alone reruns nothing', async () => {
    const p = await built();
    await p.build('-B');
    expect([p.read('../log'), await whyOnce(p.write('.notes/a', 'x'))]).toEqual(['a\nb\n', []]);
  });

  test('it is restored with the outputs, and the tool goes on from it', async () => {
    const p = project({ 'src/a': 'a', 'src/b': 'b' }, script());
    await p.build(flagOf(p));
    await clean(p);
    expect([p.exists('.notes'), restored(await p.build(flagOf(p)))]).toEqual([false, ['lib']]);
    await (await save(p, 'src/a', 'A')).build();
    expect([p.read('../log'), p.read('dist/b')]).toEqual(['a\n', 'b']);
  });

  test('an output that is edited during a run which leaves it alone is not lost', async () => {
    const p = project({ 'src/a': 'a', 'src/b': 'b' });
    const gate = p.gate();
    p.script(
      `chain().from(glob('src/*')).run(${shell(`cp -u src/* dist; [ ! -e wait ] || ${gate.program}`)}, { state: [] }).to('dist/');`,
    );
    await p.build();
    const run = (await save(p, 'src/a', 'A')).write('wait', '').start();
    await gate.entered();
    p.write('dist/b', 'mine');
    gate.open();
    await run.exit();
    await p.build('-B');
    expect([p.read('dist/b'), trashed(p)]).toEqual(['b', { 'dist/b': 'mine' }]);
  });

  test('state inside an input directory is no input', async () => {
    const p = project(
      { 'src/a': 'a' },
      `chain().from('src').run(${shell('echo $$ > src/x.note; touch "$2"')}, { state: 'src/*.note' }).to('out');`,
    );
    expect(await whyOnce(p)).toHaveLength(1);
  });

  test.each(['src', '.', '*.ts'])('%s is refused as state, and nothing is removed', async (state) => {
    const p = project(
      { 'src/a': 'a' },
      `chain().from('src/a').run(executable('cp'), { state: '${state}' }).to('out');`,
    );
    expect([(await p.run()).stderr, p.read('src/a')]).toEqual([
      expect.stringContaining('the state option covers'),
      'a',
    ]);
  });
});

describe("TypeScript's state", () => {
  const env = { PATH: `${join(REPOSITORY, 'node_modules/.bin')}:${process.env.PATH}` };
  const config = (options: object, rest: object = { include: ['src'] }) =>
    JSON.stringify({
      compilerOptions: { rootDir: 'src', types: [], lib: ['es5'], skipLibCheck: true, ...options },
      ...rest,
    });
  const lib = (tree: object, line = 'tsc -b') =>
    project(
      { 'src/a.ts': 'export const a = 1;', 'src/b.ts': 'export const b = 1;', ...tree },
      `chain('lib').from('src', 'tsconfig.json').run(cmd\`${line}\`).to('dist/');`,
    );
  const scripts = (p: Project) => p.list('dist').filter((name) => name.endsWith('.js'));

  test.each([
    ['tsc -b', { 'tsconfig.json': config({ outDir: 'dist', composite: true }) }],
    ['tsc -b .', { 'tsconfig.json': config({ outDir: 'dist' }) }],
    [
      'npm run --silent build',
      {
        'package.json': '{ "scripts": { "build": "tsc -p conf/lib.json" } }',
        'tsconfig.json': config({
          outDir: 'elsewhere',
          incremental: true,
          tsBuildInfoFile: 'node_modules/.tmp/info.json',
        }),
        'conf/lib.json':
          '{ "extends": "../tsconfig.json", /* a comment */ "compilerOptions": { "outDir": "../dist" } }',
      },
    ],
    ['tsc --outDir dist --incremental', { 'tsconfig.json': config({}) }],
  ])('with %s, dist is always whole', async (line, tree) => {
    const p = lib(tree, line);
    const build = async (...args: string[]) => (await p.build(flagOf(p), ...args, { env })) && scripts(p);
    expect(await build()).toEqual(['a.js', 'b.js']);
    const untouched = fs.statSync(p.path('dist/b.js')).ino;
    fs.linkSync(p.path('dist/b.js'), p.path('../b.js'));
    await save(p, 'src/a.ts', 'export const a = 2;');
    expect([await build(), fs.statSync(p.path('dist/b.js')).ino]).toEqual([['a.js', 'b.js'], untouched]);
    expect(p.read('dist/a.js')).toContain('= 2');
    p.touch('src/b.ts');
    expect(await build()).toEqual(['a.js', 'b.js']);
    p.remove('dist');
    expect(await build()).toEqual(['a.js', 'b.js']);
    await save(p, 'src/a.ts', 'export const a = 3;');
    expect([await build(), await build('-B')]).toEqual([
      ['a.js', 'b.js'],
      ['a.js', 'b.js'],
    ]);
    p.remove('src/b.ts');
    expect([await build(), await whyOnce(p, { env })]).toEqual([['a.js'], []]);
  });

  test('a type error leaves the outputs in place, and so does its fix', async () => {
    const p = lib({ 'tsconfig.json': config({ outDir: 'dist', composite: true }) });
    await p.build({ env });
    const { mtimeMs } = fs.statSync(p.path('dist/b.js'));
    expect((await (await save(p, 'src/a.ts', 'export const a: string = 1;')).run({ env })).status).toBe(1);
    expect((await p.run({ env })).status).toBe(1);
    await (await save(p, 'src/a.ts', 'export const a = 4;')).build({ env });
    expect([fs.statSync(p.path('dist/b.js')).mtimeMs, p.read('dist/a.js')]).toEqual([
      mtimeMs,
      expect.stringContaining('= 4'),
    ]);
  });

  test('a file that is only imported is compiled again when it changes, and goes with its import', async () => {
    const p = lib({
      'tsconfig.json': config({ outDir: 'dist' }, { files: ['src/a.ts'] }),
      'src/a.ts': "export * from './b.js';",
    });
    await p.build({ env });
    await (await save(p, 'src/b.ts', 'export const b = 2;')).build({ env });
    expect(p.read('dist/b.js')).toContain('= 2');
    await (await save(p, 'src/a.ts', 'export {};')).build({ env });
    expect(scripts(p)).toEqual(['a.js']);
  });

  test.each(['rm -rf dist && tsc -b', 'tsc -b && for f in dist/*.js; do echo //end >> $f; done'])(
    'a script that does more than run tsc starts afresh: %s',
    async (build) => {
      const tree = {
        'tsconfig.json': config({ outDir: 'dist', composite: true }),
        'package.json': JSON.stringify({ scripts: { build } }),
      };
      const p = lib(tree, 'npm run -s build');
      await p.build({ env });
      const first = p.read('dist/b.js');
      await (await save(p, 'src/a.ts', 'export const a = 2;')).build({ env });
      expect(p.read('dist/b.js')).toBe(first);
    },
  );

  test('an edit that looks older than the build info is compiled, with the outputs left in place', async () => {
    const p = lib({ 'tsconfig.json': config({ outDir: 'dist', composite: true }) });
    await p.build({ env });
    fs.linkSync(p.path('dist/a.js'), p.path('../a.js'));
    fs.utimesSync(p.write('src/a.ts', 'export const a = 2;').path('src/a.ts'), 1, 1);
    await p.build({ env });
    expect(p.read('../a.js')).toContain('= 2');
  });

  test('a referenced project that no chain makes starts afresh too', async () => {
    const p = lib({
      'tsconfig.json': config({ outDir: 'dist' }, { include: ['src'], references: [{ path: 'base' }] }),
      'base/tsconfig.json': config({ outDir: 'out', composite: true }),
      'base/src/e.ts': 'export const enum E { A = 1 }',
      'src/a.ts': "import { E } from '../base/src/e.js'; export const a = E.A;",
    });
    await p.build({ env });
    fs.utimesSync(p.write('base/src/e.ts', 'export const enum E { A = 2 }').path('base/src/e.ts'), 1, 1);
    await p.build('-B', { env });
    expect(p.read('dist/a.js')).toContain('= 2');
  });

  test('build info from a run by hand is not trusted', async () => {
    const p = lib({ 'tsconfig.json': config({ outDir: 'dist', composite: true }) });
    await p.exec('tsc', '-b', { env });
    p.remove('dist');
    await p.build({ env });
    expect(scripts(p)).toEqual(['a.js', 'b.js']);
  });
});
