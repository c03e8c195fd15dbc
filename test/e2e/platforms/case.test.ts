// These run where the temporary folder ignores case, and on exFAT under `npm run test:macos`.
import { readdirSync, renameSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { lacks, PROJECTS_IGNORE_CASE, type Project, project } from '../../support/index.ts';
import { sh } from '../faults/steps.ts';
import { COPY, watching } from '../watch/support.ts';

const NAMES = `${COPY} const names = executable('echo', { output: 'stdout' });`;
const entries = (p: Project, folder: string) => readdirSync(p.path(folder)).filter((name) => name[0] !== '.');

/** In two moves, since exFAT's driver takes a rename to the same file for nothing to do. */
function respell(p: Project, from: string, to: string) {
  renameSync(p.path(from), p.path('../moving'));
  renameSync(p.path('../moving'), p.path(to));
}

describe.runIf(PROJECTS_IGNORE_CASE)('where case is ignored', () => {
  test('a reader waits for an output that it spells otherwise, and the output keeps its own spelling', async () => {
    const p = project({ in: '1' });
    p.script(`${COPY}
      chain('path').from('Out/GEN.txt').run(copy).to('path');
      chain('glob').from(glob('{OUT,none}/*.txt')).run(join).to('glob');
      chain('word').run(cmd\`cat OUT/Gen.txt > {out}\`).to('word');
      chain('absolute').from(${JSON.stringify(p.path('../PROJECT/out/gen.TXT'))}).run(copy).to('absolute');
      chain('member').from('Site/Index').run(copy).to('member');
      chain('outside').from('../Beside').run(copy).to('outside');
      chain('gen').from('in').run(copy).to('out/gen.txt');
      chain('beside').from('in').run(copy).to('../beside');
      chain('site').from('in').run(${sh('mkdir -p "$2"; cp "$1" "$2"/index')}).to('site/');`);
    const readers = ['path', 'glob', 'word', 'absolute', 'member', 'outside'];
    await p.build(...readers);
    expect([p.list('out'), p.list('site')]).toEqual([['gen.txt'], ['index']]);
    expect(entries(p, '.')).toEqual(expect.arrayContaining(['out', 'site']));
    expect((await p.write('in', '2').build(...readers)).ran).toEqual(expect.arrayContaining(readers));
    // exFAT's driver caches each spelling's content apart, so `word` and `absolute` may read the old one.
    expect(['path', 'glob', 'member', 'outside'].map((name) => p.read(name))).toEqual(['2', '2', '2', '2']);
    expect((await p.build('OUT/gen.txt', ...readers)).started).toEqual([]);
  });

  test('two spellings of one output, or of an input and its output, are refused before anything runs', async () => {
    const p = project({ 'a.S': 'mine' });
    const outputs = await p
      .script(`${COPY} for (const o of ['o/é', 'o/É']) chain().from('a.S').run(copy).to(o);`)
      .run();
    expect([outputs.status, p.exists('o')]).toEqual([2, false]);
    expect(outputs.stderr).toContain('the outputs o/é and o/É are one file, since this file system ignores case');
    const own = await p.script(`${COPY} chain().from('a.S').run(copy).to('a.s');`).run();
    expect([own.status, p.read('a.S')]).toEqual([2, 'mine']);
    expect(own.stderr).toContain('a.S and a.s are one file');
  });

  test('a change to the case of an output gives the new name, and removes nothing else', async () => {
    const script = (output: string, also: string) =>
      `${COPY} chain().from('in').run(copy).to('${output}'); chain().from('${output}').run(copy).to('next');
       chain().run(${sh(`: > "$1"; : > m/${also}`)}, { makes: 'm/${also}' }).to('m/main');`;
    const p = project({ in: '1' }, script('o/x', 'also'));
    await p.build();
    const run = await p.script(script('O/X', 'Also')).run();
    expect([run.status, run.stderr]).toEqual([0, expect.not.stringMatching(/removed|warning/)]);
    expect([entries(p, '.').includes('O'), p.list('O'), p.list('m')]).toEqual([true, ['X'], ['Also', 'main']]);
    expect((await p.build()).started).toEqual([]);
    await p.write('in', '2').script(script('o/x', 'also')).build();
    expect([p.list('o'), p.read('next')]).toEqual([['x'], '2']);
  });

  test('a change to the case of a source reaches all that takes its name', async () => {
    const p = project(
      { 'src/a.c': 'a', 'src/sub/b.c': 'b' },
      `${NAMES} for (const source of files('src/*.c')) chain().from(source).run(copy).to(source.replace('src', 'o'));
       chain().from(glob('src/**/*.c')).run(names).to('names');
       chain().from('src').run(${sh('mkdir -p "$2"; cp -R "$1"/. "$2"')}).to('tree/');`,
    );
    await p.build();
    respell(p, 'src/a.c', 'src/A.c');
    respell(p, 'src/sub', 'src/Sub');
    await p.build();
    expect([p.list('o'), p.read('names')]).toEqual([['A.c'], 'src/A.c src/Sub/b.c\n']);
    expect(p.list('tree')).toEqual(['A.c', 'Sub', 'Sub/b.c']);
    expect((await p.build()).started).toEqual([]);
    expect(p.list('src')).toEqual(['A.c', 'Sub', 'Sub/b.c']);
  });

  test("the cache restores a folder's files as the step spelt them, and not as a reader does", async () => {
    const p = project(
      {},
      `${COPY} chain().run(${sh('mkdir -p "$1"/img; echo x > "$1"/img/logo')}).to('site/');
       chain().from('site/IMG/Logo').run(copy).to('logo');`,
    );
    const cache = `--cache=${p.tmp}/cache`;
    await p.build(cache);
    p.remove('site');
    expect((await p.build(cache)).ran).toEqual([]);
    expect(p.list('site')).toEqual(['img', 'img/logo']);
  });

  test.skipIf(lacks('cc'))('--watch follows a header that is included in another case, and renames', async () => {
    const p = project(
      { 'main.c': '#include "Stats.h"\nVALUE\n', 'stats.h': '#define VALUE 1\n', 'src/a.c': '', 'src/b.c': '' },
      `${NAMES} chain().from('main.c').run(cmd\`cc -E -P {in} -o {out}\`, { depfile: 'gcc' }).to('value');
       chain().from(glob('src/*.c')).run(names).to('names');`,
    );
    const w = await watching(p);
    p.write('stats.h', '#define VALUE 22\n');
    await w.settles('value', '22\n');
    respell(p, 'src/a.c', 'src/A.c');
    await w.settles('names', 'src/A.c src/b.c\n');
    respell(p, 'src/b.c', 'src/b.C');
    await w.settles('names', 'src/A.c\n');
  });

  test.runIf(process.platform === 'linux')(
    'files outside the root, on another file system, keep their case',
    async () => {
      const p = project();
      p.write(`${p.tmp}/x`, 'x').write(`${p.tmp}/X`, 'X');
      p.script(`${COPY} chain().from('${p.tmp}/x', '${p.tmp}/X').run(join).to('both');`);
      await p.build();
      await p.write(`${p.tmp}/X`, 'YY').build();
      expect(p.read('both')).toBe('xYY');
    },
  );

  test.runIf(process.platform === 'linux')('composed and decomposed names are two files on exFAT', async () => {
    const p = project(
      { in: '' },
      `${COPY} for (const o of ['o/\u00e9', 'o/e\u0301']) chain().from('in').run(copy).to(o);`,
    );
    await p.build({ env: { TSBUILD_TEST_PLATFORM: undefined } });
    expect(p.list('o')).toHaveLength(2);
  });
});

test.skipIf(PROJECTS_IGNORE_CASE)('where case counts, two spellings are two files', async () => {
  const p = project(
    { in: '', '.TSBUILD/x': '' },
    `${COPY} for (const o of ['o/x', 'o/X']) chain().from('in').run(copy).to(o);`,
  );
  await p.build();
  expect([p.list('o'), (await p.build()).started]).toEqual([['X', 'x'], []]);
});
