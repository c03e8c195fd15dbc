import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { expect, onTestFinished, test } from 'vitest';
import { project } from '../../support/index.ts';
import { flagOf, restored } from '../cache/setup.ts';
import { clean, kill, sh, trashed } from '../faults/steps.ts';
import { JOIN, join, said } from './support.ts';

/** A folder on another file system than the projects'. */
const OTHER_DISK = ['/dev/shm'].find(
  (path) => fs.existsSync(path) && fs.statSync(path).dev !== fs.statSync(tmpdir()).dev,
);
const TRAIN = `configure({ freshness: 'content' }); ${join("'train'", 'model')} ${join("'model'", 'report')}`;

test('a typo leaves the very file that was there, and undoing it runs nothing', async () => {
  const p = project({ train: 'good' }, TRAIN);
  await p.build();
  const { ino, mtimeMs } = fs.statSync(p.path('model'));
  for (const text of ['typo', 'another typo']) expect((await p.write('train', text).run()).status).toBe(1);
  expect([p.read('model'), fs.statSync(p.path('model'))]).toMatchObject(['good', { ino, mtimeMs }]);
  expect((await p.run('-q')).status).toBe(1);
  expect((await p.write('train', 'good').build()).started).toEqual([]);
});

test.each(['SIGINT', 'SIGKILL'] as const)('after %s the last good output is back, and counts again', async (signal) => {
  const p = project({ in: 'good' });
  const gate = p.gate();
  const step = sh(`cp "$1" "$2"; grep -q good "$1" || ${gate.program}`);
  await p.script(`chain({ freshness: 'content' }).from('in').run(${step}).to('out');`).build();
  const run = p.write('in', 'other').start();
  await gate.entered();
  await (signal === 'SIGKILL' ? kill(p, run) : run.stop(signal));
  expect((await p.write('in', 'good').build()).started).toEqual([]);
  expect([p.read('out'), trashed(p)]).toEqual(['good', { out: 'other' }]);
});

test('a failed step leaves its report and its log, beside the good files that it did not write', async () => {
  const step = sh(
    '[ ! -e reports/junit ] && cp in reports/junit && cat in >&2 && ! grep -q typo in && cp in reports/all',
  );
  const p = project({ in: 'good' }, `chain('test').from('in').run(${step}, { makes: 'reports/', copyStderr: 'log' });`);
  await p.build(flagOf(p), 'test');
  expect((await p.write('in', 'typo').run(flagOf(p), 'test')).status).toBe(1);
  expect(['reports/junit', 'log', 'reports/all'].map((name) => p.read(name))).toEqual(['typo', 'typo', 'good']);
  const again = await p.run('--json', flagOf(p), 'test');
  expect([again.status, again.started, restored(again)]).toEqual([1, ['test'], []]);
  await p.write('in', 'better').build('test');
  expect(p.read('reports/junit')).toBe('better');
});

test('with keepOutput, a run goes on from the checkpoints of one that failed, until -B', async () => {
  const step = sh('mkdir -p saved; echo x >> saved/n; [ ! -e fail ] && cp saved/n "$2"');
  const p = project(
    { in: '', fail: '' },
    `chain().from('in').run(${step}, { state: 'saved/', keepOutput: true }).to('model');`,
  );
  expect((await p.run()).status).toBe(1);
  p.remove('fail');
  await p.build();
  expect(p.read('model')).toBe('x\nx\n');
  await p.build('-B');
  expect(p.read('model')).toBe('x\n');
});

test('under --watch, a kept folder outlasts a tool that empties it and then fails', async () => {
  const step = sh('rm -rf dist; ! grep -q typo in && mkdir -p dist/sub && cp in dist/sub/a');
  const p = project({ in: 'good' }, `chain().from('in').run(${step}, { keepOutput: 'watch' }).to('dist/');`);
  const run = p.start('--watch', '--json');
  await run.next('watch-idle');
  for (const text of ['typo', 'another typo']) {
    p.write('in', text);
    await run.next('build-end', ({ failed }) => failed > 0);
    expect(p.read('dist/sub/a')).toBe('good');
  }
  p.write('in', 'better');
  await run.next('build-end', ({ ran }) => ran > 0);
  expect(p.read('dist/sub/a')).toBe('better');
});

test('a glob finds the files of a folder whose first run failed', async () => {
  const p = project(
    { fail: '' },
    `chain().run(${sh('[ ! -e fail ] && mkdir -p "$1" && echo a > "$1/a"')}).to('gen'); ${join("glob('g*/a')", 'all')}`,
  );
  await p.run();
  p.remove('fail');
  await p.build('all');
  expect(p.read('all')).toBe('a\n');
});

const GRID = `const parts = process.env.GRID.split(',').map((n) => chain().from('in').run(${JOIN}).to('out/' + n));
  chain('all').from(glob('out/*')).after(...parts).run(${JOIN}).to('all');`;

test('what was taken away comes back when a grid is widened again', async () => {
  const p = project({ in: 'x' }, GRID);
  await p.build('GRID=1,2');
  await p.build('GRID=1');
  expect([p.list('out'), p.read('all')]).toEqual([['1'], 'x']);
  const run = await p.build('GRID=1,2');
  expect([run.ran, p.read('all'), trashed(p)]).toEqual([['all'], 'xx', {}]);
  expect(run.output).toContain('brought out/2 back from the trash');
});

test('it does not come back after --clean, for other inputs, or once it was changed in the trash', async () => {
  const changes = [
    (p) => clean(p, 'GRID=1'),
    (p) => p.write('in', 'y'),
    (p) => p.write(`.tsbuild/trash/${p.list('.tsbuild/trash')[0]}/out/2`, 'z'),
  ];
  for (const change of changes) {
    const p = project({ in: 'x' }, GRID);
    await p.build('GRID=1,2');
    await p.build('GRID=1');
    await change(p);
    expect((await p.build('GRID=1,2')).ran).toContain('out/2');
    expect(p.read('out/2')).toBe(p.read('in'));
  }
});

test.each([
  ['cache: false', '{ cache: false }', 'echo done > "$2"', 'out'],
  ['an empty output', '{}', ': > "$2"', 'out'],
  ['only a log', '{}', 'echo done > "$2"', 'out.log'],
])('a step with %s may be a deployment, and runs again after an undo', async (_, options, write, to) => {
  const step = sh(`cp "$1" ../deployed; ! grep -q typo "$1" && ${write}`);
  const p = project(
    { in: 'good' },
    `configure({ freshness: 'content' }); chain(${options}).from('in').run(${step}).to('${to}');`,
  );
  await p.build();
  await p.write('in', 'typo').run();
  await said(p.write('in', 'good'));
  expect(p.read('../deployed')).toBe('good');
});

test('a precious result is kept from a function that writes on after it has failed', async () => {
  const p = project(
    { in: 'good' },
    `import * as fs from 'node:fs';
     chain({ precious: true }).from('in').call(({ output }) => {
       if (fs.readFileSync('in', 'utf8') === 'good') return fs.writeFileSync(output, 'good');
       process.on('exit', () => fs.writeFileSync(output, 'late'));
       throw new Error('a typo');
     }).to('model');`,
  );
  await p.build();
  await p.write('in', 'typo').run();
  expect([p.read('model'), trashed(p)]).toEqual(['late', { model: 'good' }]);
});

test('the last finished file is in the trash when an edit in place fails', async () => {
  const p = project(
    { in: 'good' },
    `chain().from('in').run(${JOIN}, { output: 'out' }).run(cmd\`sh -c 'echo signed >> $0; [ ! -e fail ]' {in}\`).to('out');`,
  );
  await p.build();
  await p.write('in', 'new').write('fail', '').run();
  const kept = p.list('.tsbuild/trash').filter((name) => name.endsWith('/out'));
  expect(kept.map((name) => p.read(`.tsbuild/trash/${name}`))).toContain('goodsigned\n');
});

test('a killed build is undone once the drive with its outputs is back', { skip: !OTHER_DISK }, async () => {
  const drive = fs.mkdtempSync(`${OTHER_DISK}/tsbuild-test-`);
  onTestFinished(() => fs.rmSync(drive, { recursive: true }));
  const p = project({ in: 'good', [`${drive}/here/mine`]: '' });
  fs.symlinkSync(`${drive}/here`, p.path('out'));
  const gate = p.gate();
  const step = sh(`rm -r out/run; mkdir out/run; cp "$1" "$2"; grep -q good "$1" || ${gate.program}`);
  await p.script(`chain().from('in').run(${step}).to('out/run/model'); chain('other').run(cmd\`true\`);`).build();
  const run = p.write('in', 'half').start();
  await gate.entered();
  await kill(p, run);
  fs.renameSync(`${drive}/here`, `${drive}/away`);
  expect(await said(p, 'other')).toContain('it is put back once its folder is there again');
  fs.renameSync(`${drive}/away`, `${drive}/here`);
  await p.build('other');
  expect([p.read('out/run/model'), p.list('out/')]).toEqual(['good', ['mine', 'run', 'run/model']]);
});

test.each([
  ['that git ignores', 'res\n', false],
  ['that a run has written', '', true],
])('a failure puts back a file that was in its folder first, and %s', async (_, ignored, hasRun) => {
  const p = project({ '.gitignore': ignored, in: 'good', 'res/a': 'good' });
  const gate = p.gate();
  p.script(
    `chain().from('in').run(${sh(`cp in res/a; grep -q good in || ${gate.program}`)}).to('res/'); chain('other').run(cmd\`true\`);`,
  );
  await p.exec('git', 'init', '-q');
  if (hasRun) await p.build();
  for (const isKilled of [false, true]) {
    const run = p.write('in', 'half').start();
    const call = await gate.entered();
    if (isKilled) await kill(p, run);
    else call.release(1);
    await run.exit();
    await p.build('other');
    expect([p.read('res/a'), trashed(p)]).toEqual(['good', { 'res/a': 'half' }]);
  }
});
