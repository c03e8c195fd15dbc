import { execSync } from 'node:child_process';
import { chmodSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { lacks, project } from '../../support/index.ts';

const COMPILED = '.tsbuild/tsbuild.config.ts.compiled';

/** Runs a plain build. Only an evaluation writes the compiled script again. */
async function build(p, ...args) {
  if (p.exists(COMPILED)) p.remove(COMPILED);
  const { output, status } = await p.run(...args);
  return { output, status, ran: Number(/(\d+) ran/.exec(output)?.[1]), evaluated: p.exists(COMPILED) };
}

/** Builds until the script is skipped. A file that was only just saved costs one more evaluation. */
async function settle(p, ...args) {
  await build(p, ...args);
  const runs = [await build(p, ...args)];
  if (runs[0].evaluated) runs.push(await build(p, ...args));
  expect([runs[0].ran, runs.at(-1).evaluated]).toEqual([0, false]);
  return runs.at(-1);
}

const SCRIPT = `
  import { readFileSync } from 'node:fs';
  const version = readFileSync('VERSION', 'utf8');
  const copies = files('src/*').map((name) => chain().from(name).run(cmd\`cp {in} {out}\`).to('out/' + name));
  chain('all', { trackEnv: ['API_*'] })
    .from(copies, glob('more/*'), optional('local'))
    .run(cmd\`sh join.sh \${version} \${process.env.FLAVOR ?? 'dev'} {in} > {out}\`, { needs: 'assets' })
    .to('out/all');
`;
const sample = () =>
  project(
    {
      VERSION: '1',
      'src/a': 'a',
      'src/b': 'b',
      'more/m': 'm',
      'assets/x': 'x',
      'join.sh': 'printf "$1 $2 $API_URL "; shift 2; cat "$@" assets/*',
    },
    SCRIPT,
  );

test('an unchanged project is not evaluated, and every kind of change is still seen', async () => {
  const p = sample();
  expect((await settle(p)).output).toMatch(/^0 ran, 3 up to date, 0 failed in \S+\n$/);
  const changes = [
    [() => p.write('src/a', 'A'), '1 dev  Abmx'],
    [() => p.write('src/c', 'c'), '1 dev  Abcmx'],
    [() => p.remove('src/b'), '1 dev  Acmx'],
    [() => p.write('more/n', 'n'), '1 dev  Acmnx'],
    [() => p.write('local', 'L'), '1 dev  AcmnLx'],
    [() => p.write('assets/y', 'y'), '1 dev  AcmnLxy'],
    [() => p.write('VERSION', '2'), '2 dev  AcmnLxy'],
    [() => p.write('out/src/a', 'damaged').remove('out/all'), '2 dev  AcmnLxy'],
    [() => p.script(SCRIPT.replace("'dev'", "'test'")), '2 test  AcmnLxy'],
    [() => p.write('node_modules/.bin/sh', '#!/bin/sh\nprintf own'), 'own'],
  ];
  for (const [change, expected] of changes) {
    change();
    await settle(p);
    expect(p.read('out/all')).toBe(expected);
  }
});

test('a variable counts if the script reads it or a step tracks it, and no other', async () => {
  const p = sample();
  await settle(p);
  expect((await build(p, { env: { OTHER: '1' } })).evaluated).toBe(false);
  await settle(p, { env: { FLAVOR: 'prod' } });
  await settle(p, { env: { FLAVOR: 'prod', API_URL: 'hunter2' } });
  expect(p.read('out/all')).toBe('1 prod hunter2 abmx');
  const snapshots = p.list('.tsbuild').filter((name) => name.startsWith('snapshot-'));
  expect(snapshots.map((name) => p.read(`.tsbuild/${name}`).includes('hunter2'))).toEqual([false]);
});

test('after one edit, what it reaches runs, and a failure has its line and is tried again', async () => {
  const p = sample();
  await settle(p);
  p.write('saved', 'B');
  renameSync(p.path('saved'), p.path('src/b'));
  expect((await build(p)).output).toContain('2 ran, 1 up to date');
  p.write('join.sh', 'exit 3');
  for (const _ of [1, 2])
    expect(await build(p)).toMatchObject({ status: 1, output: expect.stringContaining('tsbuild.config.ts:5') });
});

test('after one edit, the steps that it does not reach are reported, and run again if they are lost meanwhile', async () => {
  const p = project(
    { 'a.in': 'a', 'b.in': 'b', 'join.sh': '[ ! -e clean ] || rm -rf clean out .tsbuild; cat "$@"' },
    `const copies = files('*.in').map((name) => chain().from(name).run(executable('cp')).to('out/' + name));
    chain().from(copies).run(cmd\`sh join.sh {in} > {out}\`).to('all');`,
  );
  await settle(p);
  const { stdout } = await p.write('a.in', 'A').run('--json');
  expect(stdout.match(/(?<="type":")step-(?:skip|end)/g).sort()).toEqual(['step-end', 'step-end', 'step-skip']);
  await settle(p);
  expect((await p.write('a.in', 'AA').write('clean', '').run()).status).toBe(0);
  expect([p.read('all'), p.read('out/b.in')]).toEqual(['AAb', 'b']);
});

test('lost records, a damaged snapshot and an output link that leads elsewhere each cost an ordinary build', async () => {
  const p = project({}, "chain('link').run(cmd`ln -s nowhere {out}`).to('out');");
  await settle(p);
  p.remove('out');
  symlinkSync('elsewhere', p.path('out'));
  expect((await build(p)).ran).toBe(1);
  await settle(p);
  const snapshot = `.tsbuild/${p.list('.tsbuild').find((name) => name.startsWith('snapshot-'))}`;
  p.write(snapshot, 'x'.repeat(64));
  expect(await build(p)).toMatchObject({ ran: 0, evaluated: true, status: 0 });
  p.remove('.tsbuild/records');
  expect((await build(p)).ran).toBe(1);
});

test('a file that appears during a build reaches every step that names it', async () => {
  const p = project(
    { a: 'a', 'join.sh': 'cat a; cat "$1" || true' },
    `chain().run(cmd\`sh join.sh local > {out}\`).to('named');
    chain().from('a', optional('local')).run(cmd\`cat {in} > {out}\`).to('optional');
    chain('late').run(cmd\`sh -c 'printf L > local; sleep 0.2' > {out}\`).to('late');`,
  );
  await p.run('named', 'optional');
  await p.run();
  await settle(p);
  expect([p.read('named'), p.read('optional')]).toEqual(['aL', 'aL']);
});

test('a link to a folder counts where the graph has resolved it', async () => {
  const p = project({ 'v1/a': '1', 'v2/a': '2' }, "chain().from('../current/a').run(executable('cp')).to('out');");
  for (const version of ['1', '2']) {
    symlinkSync(p.path(`v${version}`), p.path('../next'));
    renameSync(p.path('../next'), p.path('../current'));
    await settle(p);
    expect(p.read('out')).toBe(version);
  }
});

test('a chain that no change reaches is still called by its line', async () => {
  const p = project({ a: 'a' }, "chain({ default: true }).from('a').run(cmd`cat {in}`);");
  await settle(p);
  expect((await p.run('--json')).stdout).toMatch(/"step-skip".*"chain":"tsbuild.config.ts:\d+"/);
});

test('a missing program is blamed on the same chain in every build', async () => {
  const p = project(
    { a: 'a' },
    `const first = chain('first').from('a').run(executable('no-such-tool')).to('b');
    chain('second', { default: true }).from(first).run(executable('no-such-tool')).to('c');`,
  );
  for (const _ of [1, 2, 3]) expect((await build(p)).output).toContain('chain "first" needs the program');
});

test('a file that no selected chain makes counts when it comes back, though it once was an output', async () => {
  const p = project(
    { name: 'x', golden: 'G', 'join.sh': 'cat "$@" || true' },
    `chain('update', { default: false }).from('name').run(executable('cp')).to('golden');
    chain().run(cmd\`sh join.sh golden > {out}\`).to('named');
    chain().from('name').run(cmd\`sh -c 'printf made > "$1/$(cat "$0")"' {in} {out}\`).to('folder/');
    chain().from('name', optional('folder/x')).run(cmd\`cat {in} > {out}\`).to('optional');`,
  );
  await settle(p);
  p.write('name', 'y').remove('golden');
  await settle(p);
  await p.write('golden', 'H').run();
  expect(p.read('named')).toBe('H');
  await settle(p.write('name', 'x'));
  await settle(p.write('name', 'y'));
  await p.write('folder/x', 'mine').run();
  expect(p.read('optional')).toBe('ymine');
});

test('the script is skipped again after an edit to a file that a depfile no longer names', async () => {
  const p = project(
    { list: 'old.h', 'old.h': '1', 'new.h': '2', 'cc.sh': 'cat $(cat list); echo "out: $(cat list)" > out.d' },
    "chain().from('list').run(cmd`sh cc.sh > {out}`, { depfile: 'out.d' }).to('out');",
  );
  await settle(p);
  await settle(p.write('list', 'new.h'));
  await settle(p.write('old.h', 'edited'));
});

test('an output that turns from a folder into a file becomes an input of the step that names it', async () => {
  const p = project(
    { kind: 'folder', 'make.sh': 'if grep -q folder kind; then mkdir "$1"; else printf F > "$1"; fi' },
    `chain().from('kind').run(cmd\`sh make.sh {out}\`).to('made');
    chain().run(cmd\`sh -c 'cat "$0" || true' made > {out}\`).to('out');`,
  );
  await settle(p);
  await p.write('kind', 'file').run();
  await settle(p);
  expect(p.read('out')).toBe('F');
});

test('a variable that a function step sets reaches later commands, whichever steps are checked', async () => {
  const p = project(
    { a: 'a', b: 'b' },
    `chain({ env: { OWN: '1' } }).from('b').run(executable('cp')).to('copy');
    const set = chain().from('a').call(() => { process.env.LATE = 'set'; });
    chain().after(set).from('a').run(cmd\`sh -c 'printf "[$LATE]"' > {out}\`).to('out');`,
  );
  await settle(p);
  expect(p.read('out')).toBe('[set]');
  expect([(await build(p.write('a', 'A'))).ran, p.read('out')]).toEqual([2, '[set]']);
});

test.skipIf(lacks('strace'))("with discover: 'auto', a step is traced once strace is installed", async () => {
  const p = project(
    { 'bin/keep': '', a: 'a' },
    "chain({ discover: 'auto' }).from('a').run(executable('/bin/cp')).to('out');",
  );
  const options = { env: { PATH: p.path('bin') } };
  await settle(p, options);
  symlinkSync(execSync('command -v strace', { encoding: 'utf8' }).trim(), p.path('bin/strace'));
  expect((await build(p, options)).ran).toBe(1);
});

const COPY = "chain().from('a').run(executable('cp')).to('out');";

test.each([
  ["import { execSync } from 'node:child_process';\nexecSync('true');", 'calls child_process.execSync'],
  ['\nconst year = new Date().getFullYear();', 'uses Date'],
  ["\nconsole.log('hello');", 'uses console'],
  ['\nconst id = Math.random();', 'uses Math'],
  ["\nimport helper from 'helper';\nhelper();", "imports 'helper'"],
  ["import fs from 'node:fs';\nfs.writeFileSync('note', '');", 'writes note'],
  ["import fs from 'node:fs';\nfs.statSync('a').birthtimeMs;", 'uses the birthtimeMs of a'],
  ["\nchain().from('a').run(executable('cp', { input: (_, paths) => (process.env.X, paths) })).to('b');", 'reads'],
])('a script that does what cannot be vouched for is always evaluated: %j', async (code, what) => {
  const p = project({ a: '', 'node_modules/helper/index.js': 'module.exports = () => {};' }, `${code}\n${COPY}`);
  await build(p);
  expect(await build(p, '--explain')).toMatchObject({
    evaluated: true,
    output: expect.stringContaining(`evaluated in every build, since tsbuild.config.ts:2 ${what}`),
  });
});

test('what only a function step does keeps no script from being skipped', async () => {
  const p = project(
    { a: '' },
    `import { execSync } from 'node:child_process';
    chain().from('a').call(({ output }) => { execSync('touch ' + output); setTimeout(() => Date.now()); }).to('out');`,
  );
  await settle(p);
  expect(p.exists('out')).toBe(true);
});

test("a workspace's script is skipped, but not once a setting of its package manager changes", async () => {
  const p = project(
    {
      'package.json': JSON.stringify({ scripts: { test: 'printenv NODE_OPTIONS; true' } }),
      '.yarnrc.yml': 'nodeLinker: pnpm',
    },
    "import { workspace } from 'tsbuild/npm'; workspace().script('test');",
  );
  await settle(p, 'test');
  const { output } = await build(p, 'test', { env: { YARN_NODE_OPTIONS: '--no-warnings' } });
  expect(output).toContain('--no-warnings\n');
});

test('a variable counts from the run whose depfile first names it', async () => {
  const p = project(
    { 'gen.sh': 'printf plain > out; echo "out: gen.sh" > out.d' },
    "chain().run(cmd`sh gen.sh`, { makes: 'out', depfile: 'out.d' });",
  );
  await settle(p);
  p.write('gen.sh', 'printf "[$MODE]" > out; printf "out: gen.sh\\n# env-dep:MODE\\n" > out.d');
  await settle(p);
  await build(p, { env: { MODE: 'fast' } });
  expect(p.read('out')).toBe('[fast]');
});

test('a link counts where it replaces a file, and on the way to a real path or to the program of a shim', async () => {
  const p = project(
    {
      'src/a.txt': 'a',
      'src/lib': 'a file',
      'lib/b.txt': 'b',
      'v1/data': '',
      'v2/data': '',
      'node_modules/.bin/tool': '#!/bin/sh\nbasedir=$(dirname "$0")\nexec sh "$basedir/../tool/run" "$@"',
      'node_modules/.store/1/run': 'printf 1',
      'node_modules/.store/2/run': 'printf 2',
    },
    `
      import { realpathSync } from 'node:fs';
      chain().from(glob('src/**/*.txt')).run(cmd\`cat {in} > {out}\`).to('out/texts');
      chain().run(cmd\`printf \${realpathSync('current/data').split('/').at(-2)} > {out}\`).to('out/real');
      chain().run(cmd\`tool > {out}\`).to('out/tool');
    `,
  );
  const link = (target, name) => {
    symlinkSync(target, p.path('new-link'));
    renameSync(p.path('new-link'), p.path(name));
  };
  link('v1', 'current');
  link('.store/1', 'node_modules/tool');
  for (const [target, name, output, expected] of [
    ['../lib', 'src/lib', 'out/texts', 'ab'],
    ['v2', 'current', 'out/real', 'v2'],
    ['.store/2', 'node_modules/tool', 'out/tool', '2'],
  ]) {
    await settle(p);
    link(target, name);
    await build(p);
    expect.soft(p.read(output)).toBe(expected);
  }
});

test("git's rules still count after a build that took its files() from the snapshot and then planned everything", async () => {
  const p = project(
    { 'src/a': 'a', 'src/b': 'b', 'src/deep/.gitignore': '', 'src/deep/c': 'c', 'own/h': 'h' },
    `
      chain().run(cmd\`printf g > {out}\`).to('made/h');
      chain().from('include/h', files('src/**', { gitignore: true })).run(cmd\`cat {in} > {out}\`).to('out');
    `,
  );
  symlinkSync('own', p.path('include'));
  await settle(p);
  // The step gains a dependency, so the snapshot's plan is of no use.
  symlinkSync('made', p.path('new-link'));
  renameSync(p.path('new-link'), p.path('include'));
  await build(p);
  writeFileSync(p.path('src/deep/.gitignore'), 'c');
  await build(p);
  expect(p.read('out')).toBe('gab');
});

test('a recursive readdir sees a new file behind a link', async () => {
  const p = project(
    { 'pages/a': '', 'shared/b': '' },
    `
      import { readdirSync } from 'node:fs';
      chain().run(cmd\`echo \${readdirSync('pages', { recursive: true }).sort()} > {out}\`).to('out');
    `,
  );
  symlinkSync('../shared', p.path('pages/more'));
  await build(p);
  p.write('shared/c', '');
  await build(p);
  expect(p.read('out')).toBe('a more more/b more/c\n');
});

test.skipIf(lacks('git'))("a repository that is made later changes what git's rules leave out", async () => {
  const p = project(
    { 'src/a': 'a', 'src/b': 'b', 'src/c': 'c', '.gitignore': 'b', '../.gitignore': 'c' },
    "chain().from(glob('*', { dir: 'src', gitignore: true })).run(cmd`cat {in} > {out}`).to('out/all');",
  );
  const commands = { true: 'ac', 'git init -q ..': 'a', 'git init -q . && git add -f src/b': 'abc' };
  for (const [command, expected] of Object.entries(commands)) {
    execSync(command, { cwd: p.root });
    await settle(p);
    expect(p.read('out/all')).toBe(expected);
  }
});

test.for([
  ["fs.readFileSync('link/../f', 'utf8')", 'printf 2 > a/f', '2'],
  ["fs.existsSync('later/../a')", 'mkdir later', 'true'],
  [
    "await fs.promises.open('a/f').then((f) => f.stat().finally(() => f.close())).then((s) => s.mode & 7)",
    'chmod 646 a/f',
    '6',
  ],
  ["fs.lstatSync('link').size", 'rm link && ln -s a/./b link', '5'],
  ["fs.readdirSync('a', { withFileTypes: true }).some((each) => each.isFIFO())", 'rm a/f && mkfifo a/f', 'true'],
])('a change to the answer of %s is seen', async ([question, change, expected]) => {
  const p = project(
    { 'a/b/c': '', 'a/f': '1' },
    `import * as fs from 'node:fs';
    chain().run(cmd\`printf \${String(${question})} > {out}\`).to('out');`,
  );
  symlinkSync('a/b', p.path('link'));
  await build(p);
  await build(p);
  execSync(change, { cwd: p.root });
  await build(p);
  expect(p.read('out')).toBe(expected);
});

// Only root may run a file that has an execute bit for others alone, and only other users can be refused a write.
test('a permission that the script asks about counts', async () => {
  const [mode, before, after] = process.geteuid?.() === 0 ? ['X_OK', 0o644, 0o645] : ['W_OK', 0o444, 0o644];
  const p = project(
    { f: '' },
    `import * as fs from 'node:fs';
    const answer = await fs.promises.access('f', fs.constants.${mode}).then(() => 'yes', () => 'no');
    chain().run(cmd\`printf \${answer} > {out}\`).to('out');`,
  );
  chmodSync(p.path('f'), before);
  await settle(p);
  chmodSync(p.path('f'), after);
  await settle(p);
  expect(p.read('out')).toBe('yes');
});

test("a command's paths follow its folder when that is moved and leaves a link behind", async () => {
  const p = project(
    { in: '', 'pkg/a/keep': '', 'deep/keep': '' },
    "chain().from('in').run(cmd`printf {in} > {out}`, { dir: 'pkg/a' }).to('out');",
  );
  await settle(p);
  renameSync(p.path('pkg'), p.path('deep/pkg'));
  symlinkSync('deep/pkg', p.path('pkg'));
  await settle(p);
  expect(p.read('out')).toBe('../../../in');
});

/** Stands for whatever can differ between evaluations unobserved, such as the order in which reads finish. */
const CHANCE = `Object.chance = require('node:fs').readFileSync(__dirname + '/chance', 'utf8');`;

test.each([
  ['the order of the chains', "Object.chance === '1' ? ['a', 'b'] : ['b', 'a']", "''", ['A', 'b']],
  ['an argument', "['a', 'b']", 'Object.chance', ['2A', '2b']],
  ['a variable that it sets', "(process.env.TAG = Object.chance, ['a', 'b'])", "''", ['2A', '2b']],
])('a snapshot is not used if %s differs between evaluations', async (_, names, prefix, expected) => {
  const p = project(
    { a: 'a', b: 'b', '../chance.cjs': CHANCE, '../chance': '1' },
    `for (const name of ${names})
       chain().from(name).run(cmd\`sh -c 'printf "$0$TAG"; cat $1' \${${prefix}} {in} > {out}\`).to('out/' + name);`,
  );
  const options = { env: { NODE_OPTIONS: `--require ${p.outside}/chance.cjs` } };
  await settle(p, options);
  p.write('../chance', '2').write('a', 'A');
  expect((await build(p, options)).status).toBe(0);
  expect([p.read('out/a'), p.read('out/b')]).toEqual(expected);
});

test('chains that are declared as reads finish keep their outputs, and their failures', async () => {
  const names = Array.from({ length: 12 }, (_, index) => `p${index}`);
  const p = project(
    Object.fromEntries(names.flatMap((name) => [`pages/${name}/title`, `pages/${name}/body`].map((at) => [at, name]))),
    `import { readFile, readdir } from 'node:fs/promises';
     await Promise.all((await readdir('pages')).map(async (name) => {
       await readFile(\`pages/\${name}/title\`);
       chain().from(\`pages/\${name}/body\`).run(cmd\`grep -v broken {in} > {out}\`).to('out/' + name);
     }));`,
  );
  await settle(p);
  for (const name of names) {
    p.write(`pages/${name}/body`, 'broken');
    expect((await build(p)).status).toBe(1);
    p.write(`pages/${name}/body`, `new ${name}`);
    expect(await build(p)).toMatchObject({ status: 0, ran: 1 });
    expect([p.read(`out/${name}`), p.list('out').length]).toEqual([`new ${name}\n`, names.length]);
  }
});
