import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { warnings } from '../cache/setup.ts';
import { clean, kill, rescued, sh, trashed } from '../faults/steps.ts';
import { JOIN, join, said } from './support.ts';

const each = (from: string, to: string, step = JOIN, options = '{}'): string =>
  `for (const name of files('${from}/*')) chain(${options}).from(name).run(${step}).to('${to}/' + name.at(-1));`;
const ALL = join("'head', glob('out/*')", 'all');

test('an installed file stays when its source and its chain are gone, and --clean removes it only by name', async () => {
  const p = project({ 'src/a': 'a', 'src/b': 'b' }, each('src', '../prefix'));
  await p.build();
  p.remove('src/b');
  await p.build();
  expect(await said(p, '--clean')).toMatch(/kept \.\.\/prefix\/\w and 1 more, since it is outside the root/);
  expect(p.list('../prefix')).toEqual(['a', 'b']);
  await clean(p, '../prefix/b');
  expect([p.list('../prefix'), Object.values(trashed(p))]).toEqual([['a'], ['b']]);
});

test('a precious output that no chain makes stays, and globs leave it out with a warning', async () => {
  const p = project({ head: '>', 'src/a': 'a', 'src/b': 'b' }, each('src', 'out', JOIN, '{ precious: true }') + ALL);
  await p.build();
  p.remove('src/b');
  expect(warnings(await p.build())).toEqual([expect.stringMatching(/leave out out\/b.*precious/)]);
  expect([p.list('out'), p.read('all')]).toEqual([['a', 'b'], '>a']);
  await p.write('src/a', 'A').build();
  await clean(p);
  expect([p.list('out'), p.read('out/a'), p.exists('all')]).toEqual([['a', 'b'], 'A', false]);
  await clean(p, 'out/a', 'out/b');
  expect([p.exists('out'), trashed(p)]).toEqual([false, { 'out/a': 'A', 'out/b': 'b' }]);
});

test('the output of a step that consumed its input stays, and goes to the trash when it is replaced', async () => {
  const p = project({ 'src/a': 'only copy' }, each('src', 'out', sh('cp "$1" "$2" && rm "$1"')));
  expect(await said(p)).toContain('out/a may be the only copy');
  await p.build();
  await clean(p);
  expect(p.read('out/a')).toBe('only copy');
  await p.write('src/a', 'second').build();
  expect([p.read('out/a'), trashed(p)]).toEqual(['second', { 'out/a': 'only copy' }]);
});

test('what a step wrote is rescued if it fails once it has consumed its input', async () => {
  const p = project({ 'src/a': 'only copy' }, each('src', 'out', sh('mv "$1" "$2"; false')));
  await p.run();
  expect(rescued(p)).toEqual({ 'out/a': 'only copy' });
});

test('a folder that is filled from an inbox keeps what came earlier', async () => {
  const step = sh('for out; do :; done; for f; do [ "$f" = "$out" ] || mv "$f" "$out"; done');
  const p = project({ 'inbox/a': 'a' }, `chain().from(glob('inbox/*')).run(${step}).to('out/');`);
  await p.build();
  await p.build();
  await p.write('inbox/b', 'b').build();
  await p.build();
  expect([p.list('out'), (await p.build()).started]).toEqual([['a', 'b'], []]);
});

test('results stay while the drive with their sources is unplugged, and count once it is back', async () => {
  const p = project({ head: '>', '../drive/a': 'a' }, each('data', 'out') + join("'head'", 'paper'));
  fs.symlinkSync('../drive', p.path('data'));
  await p.build();
  fs.renameSync(p.path('../drive'), p.path('../away'));
  await p.build('paper');
  expect(await said(p, '--clean')).toContain('behind a link that leads nowhere');
  fs.renameSync(p.path('../away'), p.path('../drive'));
  expect([p.read('out/a'), (await p.build()).ran]).toEqual(['a', ['paper']]);
});

test('a glob over an unplugged drive fails, and leaves what was made from it', async () => {
  const p = project({ '../drive/a': 'a' }, join("glob('data/*')", 'model') + join("'model'", 'report'));
  fs.symlinkSync('../drive', p.path('data'));
  await p.build();
  fs.renameSync(p.path('../drive'), p.path('../away'));
  expect((await p.run()).stderr).toMatch(/needs data.*it is a link that leads nowhere/s);
  fs.renameSync(p.path('../away'), p.path('../drive'));
  expect([(await p.build()).started, p.read('report')]).toEqual([[], 'a']);
});

test('the link to an unplugged drive is not replaced by a folder', async () => {
  const p = project({ in: '', '../drive/mine': '' }, `chain().from('in').run(cmd\`cp {in} {out}\`).to('out/');`);
  fs.symlinkSync('../drive', p.path('out'));
  await p.build();
  fs.renameSync(p.path('../drive'), p.path('../away'));
  for (const _ of [1, 2]) expect((await p.run()).stderr).toContain('the output out is a link that leads nowhere');
  expect(fs.readlinkSync(p.path('out'))).toBe('../drive');
});

test('an archive stays when its inbox is empty, whatever else its step reads, and after a failure', async () => {
  const step = `cmd\`sh -c 'for f in inbox/*; do [ ! -e $f ] || mv $f archive/; done; ls archive > index; [ ! -e fail ]'\``;
  const p = project(
    { 'inbox/a': 'a', settings: 'x' },
    `chain('a').from(glob('inbox/*'), 'settings').run(${step}, { makes: ['archive/', 'index'] });`,
  );
  for (const _ of [1, 2]) await p.build('a');
  await p.write('inbox/b', 'b').write('fail', '').run('a');
  p.remove('fail');
  await p.build('a');
  expect(p.list('archive')).toEqual(['a', 'b']);
});

test.each([
  ['a temporary file', "run(cmd`mv {in} {out}`).run(GATE).to('out/a')", { '*': 'only copy' }],
  ['what it makes', "run(cmd`sh -c 'mv src/a out/a; PROGRAM'`, { makes: 'out/a' })", {}],
])('an input that a killed build had moved to %s is kept', async (_, steps, expected) => {
  const p = project({ head: '>', 'src/a': 'only copy' });
  const gate = p.gate();
  const chain = steps.replace('GATE', String(gate)).replace('PROGRAM', gate.program);
  const run = p.script(`for (const name of files('src/*')) chain().from(name).${chain}; ${ALL}`).start();
  await gate.entered();
  await kill(p, run);
  await p.build();
  expect(Object.values(rescued(p))).toEqual(Object.values(expected));
  expect(p.tryRead('out/a') ?? Object.values(rescued(p))[0]).toBe('only copy');
});

test('--clean spares a precious output of another script, or in a group with others', async () => {
  const p = project(
    { in: 'x' },
    `${join("'in'", 'model', '{ precious: true }')} ${join("'in'", 'other')} chain('all').from('model', 'other');`,
  );
  await p.script(join("'in'", 'model'), 'quick.ts').build();
  await clean(p, '-f', 'quick.ts');
  await clean(p, 'all');
  expect([p.exists('model'), p.exists('other')]).toEqual([true, false]);
});

test('a protected file counts again once another step writes it', async () => {
  const p = project({ head: '>', 'src/a': 'a' }, each('src', 'out', JOIN, '{ precious: true }') + ALL);
  await p.build();
  p.script(`chain().from('src').run(${sh('cp "$1"/* "$2"')}).to('out/'); ${ALL}`);
  await p.build();
  expect([p.read('all'), (await p.build()).started]).toEqual(['>a', []]);
});

test.each([
  ['one of several', (step) => `chain().from(glob('src/*'), glob('none/*')).run(${step}).to('out/');`, false],
  ['one that an earlier run left alone', (step) => each('src', 'out', step), true],
])('a source that the user deletes during its step, %s, takes its output along', async (_, script, hasRun) => {
  const p = project({ 'src/a': 'a', 'src/b': 'b' });
  const gate = p.gate();
  const copy = 'for out; do :; done; for f; do [ "$f" = "$out" ] || cp "$f" "$out"; done';
  p.script(script(sh(`${copy}; [ ! -e wait ] || ${gate.program}`)));
  if (hasRun) await p.build();
  const run = p.write('wait', '').write('src/b', 'B').start();
  await gate.entered();
  p.remove('src/b');
  gate.open();
  await run.exit();
  await p.build();
  expect([p.list('out'), { ...trashed(p), ...rescued(p) }['out/b']]).toEqual([['a'], 'B']);
  await clean(p);
  expect(p.exists('out')).toBe(false);
});

test('a result is kept if its input was consumed and another took its name', async () => {
  const step = sh('mv "$1" "$2"; echo second > "$1"');
  const p = project({ queue: 'first' }, `chain().from('queue').run(${step}).to('out');`);
  for (const _ of [1, 2]) await p.build();
  expect(trashed(p)).toEqual({ out: 'first' });
});

test('a try that has consumed an input is not followed by another', async () => {
  const step = sh('[ $# = 3 ] && mv "$1" "$3" && exit 1; cat "$1" > "$2"');
  const p = project({ 'in/a': 'a', 'in/b': 'b' }, `chain().from(glob('in/*')).run(${step}, { retries: 1 }).to('out');`);
  expect([(await p.run()).status, rescued(p)]).toEqual([1, { out: 'a' }]);
});

test('a protected file that is in the way of an output is named', async () => {
  const p = project({ in: 'x' }, join("'in'", 'run', '{ precious: true }'));
  await p.build();
  const run = await p.script(join("'in'", 'run/model', '{ precious: true }')).run();
  expect([run.status, p.read('run')]).toEqual([1, 'x']);
  expect(run.stderr).toMatch(/run stands where an output needs a folder.*--clean with its path/);
});
