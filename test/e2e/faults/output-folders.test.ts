import { expect, test } from 'vitest';
import { type Project, project } from '../../support/index.ts';
import { flagOf, restored, warnings } from '../cache/setup.ts';
import { whyOnce } from '../staleness/support.ts';
import { clean, kill, rescued, sh, trashed } from './steps.ts';

/** Builds, and does something while the gated step runs. */
async function during(p: Project, gate, act: () => unknown, code = 0, ...args: string[]) {
  const run = p.start('--json', ...args);
  const call = await gate.entered();
  act();
  call.release(code);
  return run.exit();
}

function generator(tree = {}, to = "to('src/')", options = '{}') {
  const p = project({ 'a.proto': 'one', ...tree });
  const gate = p.gate();
  const gen = sh(`cp "$1" src/a.gen.c; ${gate.program}`);
  return { gate, p: p.script(`chain('gen').from('a.proto').run(${gen}, ${options})${to && `.${to}`};`) };
}

test.each([
  ['a directory', "to('src/')", '{}'],
  ['a pattern', '', "{ makes: glob('src/*.c') }"],
])('a file that was in %s before, and is saved during the step, is never removed', async (_, to, options) => {
  const { p, gate } = generator({ 'src/hand.c': 'old' }, to, options);
  await during(p, gate, () => p.write('src/hand.c', 'saved once'), 0, flagOf(p));
  await during(p.write('a.proto', 'two'), gate, () => p.write('src/hand.c', 'saved twice'));
  await during(p.write('a.proto', 'three'), gate, () => {}, 1);
  gate.open();
  await p.build('-B');
  await clean(p);
  expect([p.list('src'), p.read('src/hand.c')]).toEqual([['hand.c'], 'saved twice']);
  expect(restored(await p.write('a.proto', 'one').write('src/hand.c', 'old').build(flagOf(p)))).toEqual([]);
});

test.each<[string, number, (p: Project) => Promise<unknown>]>([
  ['a rerun', 0, (p) => p.write('a.proto', 'two').build()],
  ['--clean', 0, (p) => clean(p)],
  ['a failure', 1, async () => {}],
])('a new file that is saved into an output directory during its step outlasts %s', async (_, code, then) => {
  const { p, gate } = generator();
  await during(p, gate, () => p.write('src/new.c', 'mine'), code);
  gate.open();
  await then(p);
  expect(trashed(p)['src/new.c']).toBe('mine');
});

test('it outlasts a kill too, in a directory or a pattern', async () => {
  const { p, gate } = generator({}, '', "{ makes: glob('src/*.c') }");
  const run = p.start();
  await gate.entered();
  p.write('src/new.c', 'mine');
  await kill(p, run);
  gate.open();
  await p.build();
  expect([p.list('src'), { ...rescued(p), ...trashed(p) }['src/new.c']]).toEqual([['a.gen.c'], 'mine']);
});

test('among other files of the user, a removal is reported', async () => {
  const { p, gate } = generator({ 'src/hand.c': '' });
  await during(p, gate, () => p.write('src/new.c', 'mine'));
  gate.open();
  expect((await p.write('a.proto', 'two').run()).stderr).toMatch(/moved src\/new\.c to \.tsbuild\/trash\//);
});

test('an edit to an output is kept when the output is made again, and a plain rerun keeps nothing', async () => {
  const { p, gate } = generator();
  gate.open();
  await p.build();
  await p.write('a.proto', 'two').build();
  expect(p.exists('.tsbuild/trash')).toBe(false);
  expect((await p.write('src/a.gen.c', 'mine').run()).stderr).toContain('src/a.gen.c was edited');
  expect([p.read('src/a.gen.c'), trashed(p)]).toEqual(['two', { 'src/a.gen.c': 'mine' }]);
});

const COPY_SITE = "chain('site').from('site').run(cmd`cp -R {in} {out}`).to('dist');";

test('a directory is gone when its step starts, even after an output in it was edited', async () => {
  const p = project({ 'site/sub/a': 'a' }, COPY_SITE);
  await p.build();
  await whyOnce(p.write('dist/sub/a', 'edited'));
  expect([p.list('dist'), p.read('dist/sub/a')]).toEqual([['sub', 'sub/a'], 'a']);
});

test('where a file of the user keeps the directory standing, a warning says so', async () => {
  const p = project({ 'site/a': 'a' }, COPY_SITE);
  await p.build();
  const run = await p.write('dist/mine', '').write('site/a', 'b').build();
  expect(warnings(run)).toEqual([expect.stringMatching(/finds the folder dist.*holds dist\/mine.*'dist\/'/)]);
  expect(await whyOnce(p.write('dist/mine', 'edited'))).toEqual([]);
  p.remove('dist/mine');
  await whyOnce(p);
  expect(p.list('dist')).toEqual(['a']);
});

test('node_modules is left to the package manager, whatever happens', async () => {
  const install = sh('[ ! -e refuse ] && touch lock && mkdir -p node_modules/pkg && cp "$1" node_modules/pkg/index.js');
  const chains = `const install = chain('install').from('lock').run(${install}).to('node_modules/');
    chain('use').run(${sh('d=node_modules/.vite; mkdir -p $d; echo $$ > $d/deps; touch "$1"')}, { needs: install }).to('out');`;
  const p = project({ lock: 'one' }, chains);
  await whyOnce(p);
  await whyOnce(p, 'install');
  expect(await whyOnce(p.write('node_modules/.cache/x', '').write('node_modules/.tmp/y', ''))).toEqual([]);
  p.remove('node_modules/pkg');
  expect(await whyOnce(p)).toEqual(['install: its output node_modules/pkg is missing']);
  expect((await p.write('lock', 'two').write('refuse', '').run('-B')).status).toBe(1);
  await clean(p);
  p.remove('refuse');
  await p.write('lock', 'one').build();
  p.script("chain('other').run(cmd`true`);").remove('lock');
  await p.build('other');
  await clean(p);
  expect(p.read('node_modules/pkg/index.js')).toBe('one');
});

test('a read-only folder in an output is in the way of nothing', async () => {
  const unpack = sh('mkdir -p "$2/ro/deep" && cp "$1" "$2/ro/deep/f" && chmod -R a-w "$2" && [ ! -e fail ]');
  const p = project({ in: 'one' }, `chain().from('in').run(${unpack}).to('out');`).unprivileged();
  await p.build();
  await p.write('in', 'two').build();
  await p.build('-B');
  expect(p.read('out/ro/deep/f')).toBe('two');
  expect([(await p.write('fail', '').run('-B')).status, p.read('out/ro/deep/f')]).toEqual([1, 'two']);
  p.remove('fail');
  await p.build();
  await clean(p);
  expect(p.exists('out')).toBe(false);
});

test('empty folders of the user’s do not keep an output standing in the way of cp -R', async () => {
  const p = project(
    { 'site/a': 'a', 'dist/sub/mine': '' },
    "chain().from('site').run(cmd`cp -R {in} {out}`).to('dist');",
  );
  p.remove('dist/sub/mine');
  await p.build();
  expect(p.list('dist')).toEqual(['a']);
});
