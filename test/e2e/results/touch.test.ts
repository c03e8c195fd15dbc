import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { filesUnder, flagOf } from '../cache/setup.ts';
import { clean, sh, trashed } from '../faults/steps.ts';
import { JOIN, join, said } from './support.ts';

const PIPELINE = [join("'raw'", 'features'), join("'features'", 'model'), join("'model'", 'report')].join('\n');

test('--touch accepts what exists, says what is missing, and runs nothing', async () => {
  const p = project({ raw: 'raw', features: 'a day', model: 'a week' }, PIPELINE);
  expect(await said(p, '--touch')).toMatch(/accepted features\naccepted model\nstill missing: report\n/);
  expect([(await p.build()).ran, p.read('report')]).toEqual([['report'], 'a week']);
});

test('an accepted output is never cached, and goes to the trash when it is replaced or cleaned', async () => {
  const p = project(
    { a: 'a', b: 'b', 'a.out': 'mine', 'b.out': 'mine too' },
    join("'a'", 'a.out') + join("'b'", 'b.out'),
  );
  await said(p, '-t', flagOf(p));
  await p.build(flagOf(p));
  expect(filesUnder(p.path('../cache/ac'))).toEqual([]);
  await p.write('a', 'A').build();
  await clean(p);
  expect(trashed(p)).toEqual({ 'a.out': 'mine', 'b.out': 'mine too' });
});

test('--touch passes no test, and takes no tracked file of a folder', async () => {
  const p = project(
    { in: '', 'dist/made': 'made', 'dist/tracked': 'tracked' },
    `const site = chain().from('in').run(${sh('echo new > "$2/other"')}).to('dist/');
     chain('test').from(site).run(cmd\`true\`);`,
  );
  await p.exec('git', 'init', '-q');
  await p.exec('git', 'add', 'dist/tracked');
  expect(await said(p, '--touch', 'test')).toContain('still to run: "test"');
  expect((await p.build('test')).ran).toEqual(['test']);
  await p.write('in', 'edited').build();
  expect([p.list('dist'), trashed(p)]).toEqual([['other', 'tracked'], { 'dist/made': 'made' }]);
});

test('--touch does not accept what a failure left', async () => {
  const p = project({ in: '' }, `chain('a').from('in').run(${sh('echo half > made; false')}, { makes: 'made' });`);
  await p.run('a');
  expect(await said(p, '--touch', 'a')).toContain('a run that did not pass left made');
  expect((await p.run('-q', 'a')).status).toBe(1);
});

test('an accepted object is made again when a header changes', async () => {
  const step = sh('cat a.c a.h > "$2"; echo "$2: a.h" > "$2.d"');
  const p = project(
    { 'a.c': 'c', 'a.h': 'h', 'a.o': 'old', 'a.o.d': '' },
    `chain().from('a.c').run(${step}, { depfile: (output) => output + '.d' }).to('a.o');`,
  );
  await said(p, '--touch');
  expect((await p.build()).ran).toEqual([]);
  await p.write('a.h', 'H').build();
  expect(p.read('a.o')).toBe('cH');
});

test("--only acts on the targets' own steps", async () => {
  const p = project({ raw: 'one' }, PIPELINE);
  await p.build();
  expect((await p.build('-B', '--only', 'model')).ran).toEqual(['model']);
  await clean(p, '--only', 'report');
  expect([p.exists('model'), p.exists('report')]).toEqual([true, false]);
  expect((await p.write('raw', 'two').build('--only', 'report')).ran).toEqual(['report']);
  await said(p, '--touch', '--only', 'features');
  expect([(await p.build()).ran, p.read('report')]).toEqual([[], 'one']);
});

test('--only names an input that has yet to be made', async () => {
  const run = await project({ raw: 'one' }, PIPELINE).run('--only', 'model');
  expect([run.status, run.stderr]).toEqual([1, expect.stringMatching(/features.*--only/s)]);
});

test('-n tells the steps that will run from those that only may', async () => {
  const p = project({ raw: 'one' }, PIPELINE);
  await p.build();
  const plans = (await p.write('raw', 'two').build('-n')).eventsOf('step-plan');
  expect(plans.map(({ certain }) => certain)).toEqual([true, false, false]);
  expect((await said(p, '-n')).match(/# may run/g)).toHaveLength(2);
});

test("the lines of -n keep the user's files that they replace", async () => {
  const p = project(
    { in: 'new', out: 'mine', 'dist/a': 'mine too' },
    `chain().from('in').run(${JOIN}).to('out'); chain().from('in').run(${sh('cp "$1" "$2/a"')}).to('dist/');`,
  );
  await p.exec('sh', { stdin: (await p.run('-n')).stdout });
  expect([p.read('out'), p.read('dist/a'), trashed(p)]).toEqual(['new', 'new', { out: 'mine', 'dist/a': 'mine too' }]);
});

test('--trace overwrites only a trace', async () => {
  const p = project({ 'main.c': 'source' }, join("'main.c'", 'out'));
  const run = await p.run('--trace', 'main.c');
  expect([run.status, p.read('main.c'), p.exists('out')]).toEqual([2, 'source', false]);
  for (const _ of ['new', 'again']) await said(p, '-B', '--trace', 'trace.json');
  expect(p.read('trace.json')).toContain('"out');
});

test('--touch follows a header that an edit has brought in', async () => {
  const step = sh('cat $(cat a.c) > "$2"; echo "$2: $(cat a.c)" > a.d');
  const p = project(
    { 'a.c': 'a.h', 'a.h': 'a', 'b.h': 'b' },
    `chain().from('a.c').run(${step}, { depfile: 'a.d' }).to('a.o');`,
  );
  await p.build();
  await said(p.write('a.c', 'b.h'), '--touch');
  await p.write('b.h', 'B').build();
  expect(p.read('a.o')).toBe('B');
});

test('only with --only does --touch accept the earlier output of a step that has failed', async () => {
  const p = project({ in: 'good' }, join("'in'", 'report'));
  await p.build();
  await p.write('in', 'typo').run();
  expect(await said(p, '--touch')).toContain('it failed last time');
  expect((await p.run('-q')).status).toBe(1);
  await said(p, '--touch', '--only', 'report');
  expect((await p.run('-q')).status).toBe(0);
});

const SIGN = `chain().from('in').run(${JOIN}, { output: 'out' }).run(cmd\`sh -c '[ ! -e fail ] && echo signed >> $0' {in}\`)`;

test.each([
  ['might', SIGN, (p) => p.remove('.tsbuild')],
  ['does', `${SIGN}.to('out')`, (p) => p.remove('.tsbuild')],
  ['failed to', `${SIGN}.to('out')`, (p) => p.write('fail', '').run('-B')],
])('after --touch, a file that a later step %s edit is edited once', async (_, script, before) => {
  const p = project({ in: 'text' }, script);
  await p.build();
  await before(p);
  p.write('fail', '').remove('fail');
  p.touch('in');
  await said(p, '--touch');
  await p.build();
  expect(p.read('out')).toBe('textsigned\n');
});

test('--only does not build from what a failure left', async () => {
  const p = project(
    { in: 'good' },
    `chain('a').from('in').run(${sh('cp in model; ! grep -q typo in')}, { makes: 'model' }); ${join("'model'", 'report')}`,
  );
  await p.build();
  await p.write('in', 'typo').run();
  expect((await p.run('--only', 'report')).stderr).toContain('needs model, which a run that did not pass has left');
  expect(p.read('report')).toBe('good');
});

test.each(['version', 'table.c', 'config.h'])(
  'an accepted object follows %s, though no run has named it',
  async (name) => {
    const p = project(
      {
        '.gitignore': 'out\nconfig.h\n',
        version: '',
        'table.c': '',
        'config.h': '',
        'out/version.h': '',
        'out/a.o': '',
        'a.d': '',
      },
      `const header = ${join("'version'", 'out/version.h')}
     chain().after(header).run(${sh('cat out/version.h table.c config.h > "$1"; echo "$1:" > a.d')}, { depfile: 'a.d' }).to('out/a.o');`,
    );
    await p.exec('git', 'init', '-q');
    await said(p, '--touch');
    expect((await p.build()).ran).toEqual([]);
    await p.write(name, 'edited').build();
    expect(p.read('out/a.o')).toBe('edited');
  },
);
