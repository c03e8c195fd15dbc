import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { decode } from '../../../src/state/record-format.ts';
import { type Project, project } from '../../support/index.ts';
import { CAT, shell, why, whyOnce } from '../staleness/support.ts';

const TREE = { 'src/a': 'a', 'src/b': 'b', header: '', 'node_modules/.bin/tool': '#!/bin/sh\necho > "$1/x"\n' };
const SCRIPT = `import { writeFileSync } from 'node:fs';
  const here = process.cwd();
  const joined = chain('joined').from(glob('src/*')).run(${CAT}).run(${CAT}).to('out/joined');
  chain('absolute', { env: { TOP: here + '/src' } }).from(here + '/src/a').run(${CAT}).to(here + '/out/absolute');
  chain('folder').run(executable('tool')).to('out/folder/');
  chain('depfile').run(${shell('echo "x: $PWD/header" > out/x.d; echo > "$1"', "depfile: 'out/x.d'")}).to('out/x');
  chain('function').from(joined, 'out/folder').call(({ output }) => writeFileSync(output, '')).to('out/function');`;

test.each([
  ['moving', ['mv']],
  ['copying', ['cp', '-Rp']],
])('%s the root rebuilds nothing, and the new root follows its own files', async (_, command) => {
  const p = project(TREE, SCRIPT);
  await p.build();
  await p.exec(...command, 'project', 'new place', { cwd: '..' });
  const there = { cwd: '../new place' };
  expect(await why(p, there)).toEqual([]);
  expect(await whyOnce(p.write('../new place/header', '1'), there)).toEqual(['depfile: header changed']);
});

test('losing the records costs one rebuild, and they ignore themselves in git', async () => {
  const p = project(TREE, SCRIPT);
  const first = await why(p);
  p.remove('.tsbuild');
  expect(await whyOnce(p)).toEqual(first);
  expect([p.read('out/joined'), p.read('.tsbuild/.gitignore')]).toEqual(['ab', '*\n']);
});

/** Every file but the compiled script, with its times. */
const snapshot = (p: Project) =>
  p
    .list()
    .filter((name) => !name.startsWith('.tsbuild') || name === '.tsbuild/records')
    .map((name) => [name, fs.lstatSync(p.path(name)).ctimeMs]);

test('-n, -q and --list change no file, and not what the next build does', async () => {
  const p = project(TREE, `${SCRIPT} for (const name of files('src/b')) chain().from(name).run(${CAT}).to('out/b');`);
  const look = async () => {
    const before = snapshot(p);
    const statuses = [];
    for (const flags of [['-n'], ['-q'], ['--list'], ['-n', '-B']]) statuses.push((await p.run(...flags)).status);
    expect([statuses, snapshot(p)]).toEqual([[0, 1, 0, 0], before]);
  };
  await look();
  expect(await why(p)).toHaveLength(7);
  p.write('header', '1').remove('src/b');
  await look();
  const gone = 'joined: src/b is no longer an input';
  expect(await whyOnce(p)).toEqual(['depfile: header changed', 'function: out/joined changed', gone, gone]);
  expect([p.exists('out/b'), (await p.run('-q')).status]).toEqual([false, 0]);
});

test('-n lists a step whose glob reaches into a directory that is yet to be made', async () => {
  const reader = `chain('all').from('header', glob('out/**/x')).run(${CAT}).to('all.out');`;
  const p = project(TREE, reader);
  await p.build();
  p.script(`${reader} chain('folder').run(executable('tool')).to('out/folder/');`);
  expect(await why(p, '-n')).toEqual(['all: out/folder would be made again', 'folder: it has not run before']);
});

/** Written by format version 1 for the project below. It must open for ever. */
const SAMPLE = new URL('samples/records-v1', import.meta.url);

function sampleProject(): Project {
  const tool = `#!/bin/sh\n[ "$1" != bad ] || exit 1\nprintf made > "$2"\necho 'out: é.h' > out.d\ntouch -r in out out.d\n`;
  const p = project(
    { tool, in: 'one', bad: '', 'é.h': '', out: 'made', 'out.d': 'out: é.h\n' },
    `const tool = executable('./tool');
     chain('a').from('in').run(tool, { depfile: 'out.d', env: { MODE: 'x' }, key: 1 }).to('out');
     chain('test').from('bad').run(tool);`,
  );
  for (const name of p.list()) fs.utimesSync(p.path(name), 1e9, 1e9);
  return p;
}

test('a records file of version 1 still vouches for its steps', async () => {
  const p = sampleProject().write('.tsbuild/records', fs.readFileSync(SAMPLE));
  const { stderr } = await p.run('--explain', 'a', 'test');
  expect(stderr.match(/^(explain|warning): .*/gm)).toEqual(['explain: test (tool): it failed last time']);
  expect(await whyOnce(p.write('é.h', '1'))).toEqual(['a: é.h changed']);
});

test('a build migrates version 1 to the current format, and loses nothing', async () => {
  const sample = fs.readFileSync(SAMPLE);
  const p = sampleProject().write('.tsbuild/records', sample);
  expect(await why(p, 'a')).toEqual([]);
  const migrated = decode(fs.readFileSync(p.path('.tsbuild/records')));
  expect([migrated.outdated, migrated.problem, migrated.records.size]).toEqual([false, undefined, 2]);
  for (const [id, old] of decode(sample).records) {
    const facts = (record = old) => [
      record.command,
      record.outcome,
      record.allInputs().map(({ name, stamp }) => [name, stamp.digest]),
    ];
    expect(migrated.records.has(id) && facts(migrated.records.get(id))).toEqual(facts());
  }
});
