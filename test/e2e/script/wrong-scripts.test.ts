import { describe, expect, test } from 'vitest';
import { project } from '../../support/index.ts';

/** Line 1 declares a step that would run, and the wrong text starts on line 2. */
const withFault = (fault, tree = {}) =>
  project(
    { 'src/main.c': '', ...tree },
    `const cp = executable('cp'); chain().from('src/main.c').run(cp).to('ran');\n${fault}`,
  );

async function refusal(p, ...args) {
  const { status, stdout, stderr } = await p.run(...args);
  expect(stderr).toMatch(/^error: /);
  expect(stderr).not.toMatch(/^ {4}at |tsbuild\.cjs|\.compiled/m);
  expect([status, stdout, p.exists('ran')]).toEqual([2, '', false]);
  return stderr;
}

describe('exit 2, before anything runs, with the line of the script', () => {
  test.each([
    ['const x = ;', 2, /script does not compile: Unexpected ";"/],
    ["\n\nthrow new Error('no luck');", 4, /no luck/],
    ['enum E { A }\ntype T = 1;\nawait 0;\n(undefined as any).x;', 5, /TypeError/],
    ["import './gone.ts';", 2, /gone\.ts/],
    ["import 'not-installed';", 2, /not-installed.*install/s],
    ["import { readFlie } from 'node:fs'; readFlie;", 2, /did you mean readFile/],
    ["chain('x');\nchain('x');", 3, /two chains are named "x".*tsbuild\.config\.ts:2/s],
    ["chain().run(cp).to('./x/../ran');", 2, /ran is the output of two chains.*tsbuild\.config\.ts:1/s],
    ["chain().from('x').run(cp).to('./x');", 2, /x is both an input and the output/],
    ["chain('app').from('src/mian.c').run(cp).to('o');", 2, /"app" needs src\/mian\.c.*did you mean src\/main\.c/s],
    ["chain().from('src/main.c').run(cp, { needs: 'gone' }).to('o');", 2, /needs gone/],
    ["chain('a', { descripton: '' });", 2, /"descripton".*did you mean description/s],
    ["executable('cc', { arg: [] });", 2, /"arg".*did you mean args/s],
    ["chain().run(cp, { neds: 'x' });", 2, /did you mean needs/],
    ["files('*', { ignored: 'x' });", 2, /did you mean ignore/],
    ["executable('cc', { args: '-c -O2' });", 2, /"args".*array of strings.*'-c -O2'/],
    ["executable('cc', { args: ['-j', 4] });", 2, /"args".*array of strings/],
    ["executable('cc', { output: 'stdin' });", 2, /"output".*'stdout'/],
    ["executable('cc', { input: { opton: '-i' } });", 2, /"input".*\{ option \}/],
    ["executable('cc', ['-c']);", 2, /options of executable\(\) must be an object/],
    ["chain('a', { always: 'yes' });", 2, /"always".*true or false/],
    ['chain().run(cp, { env: { N: 1 } });', 2, /"env"/],
    ["chain().run(cp, { timeout: '5s' });", 2, /"timeout".*milliseconds/],
    ['chain().run(cp, { key: new Map() });', 2, /"key".*JSON/],
    ["chain().run(cp, { pool: 'link' });", 2, /pool\('link', 1\)/],
    ["pool('link', 0);", 2, /at least 1/],
    ["for (const n of [1, 2]) chain().run(cp, { pool: pool('p', n) });", 2, /two limits/],
    ["chain().run('cc -c');", 2, /takes an executable.*executable\('name'\)/s],
    ['chain().run(() => {});', 2, /\.call\(\)/],
    ['chain().call(cp);', 2, /must be a function/],
    ['chain().from(undefined);', 2, /not undefined/],
    ["chain().from(Promise.resolve('a'));", 2, /await it/],
    ["chain().form('a');", 2, /form is not a function.*did you mean from/s],
    ["chain().from('a').needs('b');", 2, /methods are from, run.*\{ needs/s],
    ["const all = glob('*'); all.filter(String);", 2, /not an array.*use files\(\)/s],
    ["for (const each of glob('*').map(String)) each;", 2, /value of glob\(\).map\(\) is not an array/],
    ["for (const each of glob('*')) each;", 2, /not an array.*use files\(\)/s],
    ['cmd`ar rcs $@ $^`;', 2, /unquoted \$@.*write \{out\}/s],
    ["chain().run(cp).to(['a', 'b']);", 2, /must be a path/],
    ["chain().run(cp).to('a').to('b');", 2, /one \.to\(\)/],
    ["chain().from('src/main.c').to('o');", 2, /no step to write it/],
    ["chain().run(cp, { label: 'copy' }).step('cpoy');", 2, /did you mean copy/],
    ["chain().from('src/main.c').run(cp.with({ args: ['%in'], input: { replace: '%IN' } }));", 2, /"%IN", which no/],
    ["chain().run(cp.with({ output: { replace: '%out' } })).to('o');", 2, /"%out", which no argument holds/],
    ["chain().after('name');", 2, /must be a chain/],
    ['chain().run(cp, { input: temp() });', 2, /no earlier step/],
    ["chain().run(cp).to('.tsbuild/x');", 2, /tsbuild's own folder/],
    [
      "chain('a').from('z').run(cp).to('x');\nchain('b').from('x').run(cp).to('y');\nchain('c').from('y').run(cp).to('z');",
      2,
      /a -> c -> b -> a/,
    ],
    ["const a = chain('a').run(cp).to('x'); a.after(chain('b').after(a));", 2, /a -> b -> a/],
    ["const a = chain('a'); a.from(a);", 2, /a -> a/],
  ])('%s', async (fault, line, message) => {
    const stderr = await refusal(withFault(fault));
    expect(stderr).toMatch(message);
    expect(stderr).toContain(`\n  at tsbuild.config.ts:${line}\n`);
  });

  test.each([
    ['export const a = 1;\nconst = 2;', 'lib/rules.ts:2'],
    ["interface A {}\n\nthrow new Error('deep');", 'lib/rules.ts:3'],
    ["import { chain } from 'tsbuild';\nchain({ nope: 1 });", 'lib/rules.ts:2'],
  ])('a fault in an import is placed there: %s', async (source, place) => {
    const p = withFault("import './lib/rules.ts';", { 'lib/rules.ts': source });
    expect(await refusal(p)).toContain(`at ${place}\n`);
    expect(await refusal(p)).toContain(`at ${place}\n`);
  });

  test.each([
    ["throw 'just text';", /just text/],
    ["Promise.reject(new Error('stray'));", /stray/],
    ['await new Promise(() => {});', /never settle/],
  ])('%s', async (fault, message) => {
    expect(await refusal(withFault(fault))).toMatch(message);
  });

  test.each(['await import(`./${name}`);', 'await import(process.cwd() + `/${name}`);'])(
    '%s gets advice',
    async (line) => {
      const tree = { 'rules.ts': "import 'tsbuild';", 'logo.png': Buffer.from([0x89, 0x50]) };
      const p = withFault(`let name = 'rules.ts'; ${line}`, tree);
      expect(await refusal(p)).toContain('spell out its folder and its ending');
    },
  );

  test.each([
    ["import { rule } from 'tsbuild'; rule;", /no export "rule".*it exports .*chain/s],
    ["import { chain } from 'tsbuild'; chain().from(glob('*'));", /not defined.*import \{ glob \} from 'tsbuild'/s],
  ])('a wrong import gets advice: %s', async (script, advice) => {
    expect(await refusal(project({}, script))).toMatch(advice);
  });

  test('no script', async () => {
    expect(await refusal(project())).toMatch(/no tsbuild\.config\.ts.*--init/s);
  });

  test.each([
    ['clean', 'did you mean tsbuild --clean?'],
    ['watch', 'did you mean tsbuild --watch?'],
    ['all', 'with no target builds the default ones'],
    ['src/main.c', 'name what is made from it'],
    ['--mode=release', 'write NAME=value'],
    ['-j', 'leave it out, to use every core'],
  ])('a habit from another tool gets advice: %s', async (word, advice) => {
    expect(await refusal(withFault(''), word)).toContain(advice);
  });

  test('an unknown target or flag gets the nearest name', async () => {
    const p = withFault("chain('release');");
    expect(await refusal(p, 'ran', 'relaese')).toMatch(/"relaese".*did you mean release/s);
    expect(await refusal(p, '--expalin')).toMatch(/did you mean --explain/);
  });
});

test('a missing program points at npm install only while that has not been run', async () => {
  const p = withFault("chain('app').run(cmd`no-such-program`);", { 'package.json': '{}' });
  expect((await p.run('app')).stderr).toContain('run npm install');
  p.write('node_modules/other/index.js', '');
  expect((await p.run('app')).stderr).toMatch(/not on PATH.*if a chain makes it/s);
});

describe('exit 1, with the name of the step', () => {
  test.each([
    ["executable('no-such-program')", /no-such-program/],
    ["executable('./src/main.c')", /main\.c/],
    ["executable('true')", /out\/file/],
  ])('%s', async (program, message) => {
    const { status, stderr } = await withFault(`chain('app').run(${program}, { label: 'link' }).to('out/file');`).run(
      'app',
    );
    expect(status).toBe(1);
    for (const expected of [/app/, /link/, message]) expect(stderr).toMatch(expected);
  });
});

describe('a command that cannot take its files', () => {
  test.each([
    ["chain().from('ran').run(cp.with({ input: () => 1 })).to('o');", /must return an array of strings/],
    ["chain().from('src/main.c').run(cp.with({ input: () => 1 })).to('o');", /must return an array of strings/],
    ["chain().from('ran').run(cp.with({ output: () => { throw new Error('no luck'); } })).to('o');", /no luck/],
    ["chain().from('ran', 'src/main.c').run(cmd`{in} {out}`).to('o');", /exactly one input/],
  ])('exits 2 before anything runs, even with -k: %s', async (fault, message) => {
    const stderr = await refusal(withFault(fault), '-k');
    expect(stderr).toMatch(message);
    expect(stderr).toContain('tsbuild.config.ts:2');
  });

  test('is given what a glob matches in the end, and nothing before', async () => {
    const p = withFault("chain().from(glob('ra*')).run(cp.with({ input: (_, paths) => [paths[0]] })).to('o');");
    expect((await p.build()).ran).toEqual(['o', 'ran']);
  });
});
