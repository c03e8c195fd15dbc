import { expect, test } from 'vitest';
import { type Project, project } from '../../support/index.ts';
import { checkout, flagOf, restored } from '../cache/setup.ts';
import { watching } from '../watch/support.ts';

/** Writes a file for each `name=text` in its input, and fails at `fail`. */
const UNPACK = `#!/bin/sh
for entry in $(cat "$1"); do
  [ "$entry" = fail ] && exit 1
  echo "\${entry#*=}" > "$2/\${entry%%=*}"
done
exit 0
`;
const GENERATE = `const copy = executable('cp'); const join = executable('cat', { args: ['/dev/null'], output: 'stdout' });
  const unpack = executable('./unpack'); const gen = chain('gen').from('list').run(unpack).to('gen/');`;
const OBJECTS = `const objects = glob('gen/*').map((path) => chain().from(path).run(copy).to(path.replace('gen', 'obj')));`;
const APP = `${GENERATE} ${OBJECTS} chain('app').from(objects).run(join).to('app');`;

const unpacking = (list: string, script: string) => project({ unpack: UNPACK, list }, script);
const ran = async (p: Project, ...args: string[]) => (await p.build(...args)).started.sort();

test('the chains come and go with the matches, and a failing generator loses nothing', async () => {
  const p = unpacking('a=1 b=2', `${APP} chain('other').from('unpack').run(copy).to('other');`);
  const first = await p.build();
  expect(first.started.sort()).toEqual(['app', 'gen', 'obj/a', 'obj/b', 'other']);
  expect(first.eventsOf('build-end')).toMatchObject([{ ran: 5, upToDate: 0 }]);
  expect([first.eventsOf('message'), await ran(p)]).toEqual([[], []]);

  expect((await p.write('list', 'fail').run()).status).toBe(1);
  await p.build('other');
  expect((await p.run()).status).toBe(1);
  expect(p.list('obj')).toEqual(['a', 'b']);

  expect(await ran(p.write('list', 'a=1 c=3'))).toEqual(['app', 'gen', 'obj/c']);
  expect([p.list('obj'), p.read('app')]).toEqual([['a', 'c'], '1\n3\n']);
  await p.run('--clean');
  expect(p.exists('obj')).toBe(false);
});

test('a chain that is yet to be declared can be a target, an input by its path, or a match of a glob', async () => {
  const p = unpacking(
    'a=1 b=2',
    `${GENERATE} ${OBJECTS} chain('one').from('obj/b').run(copy).to('one');
     const again = glob('obj/*').map((path) => chain().from(path).run(copy).to(path.replace('obj', 'again')));
     chain('all').from(glob('again/*')).run(join).to('all');`,
  );
  expect(await ran(p, 'obj/a')).toEqual(['gen', 'obj/a']);
  const typo = await p.run('obj/x');
  expect([typo.status, typo.stderr]).toEqual([2, expect.stringContaining('there is no target "obj/x"')]);
  await p.run('--clean');
  expect(await ran(p, 'one')).toEqual(['gen', 'obj/b', 'one']);
  await p.run('--clean');
  expect(await ran(p)).toEqual(['again/a', 'again/b', 'all', 'gen', 'obj/a', 'obj/b', 'one']);
  expect(await ran(p.write('list', 'b=2'))).toEqual(['all', 'gen']);
  expect([p.list('again'), p.read('all')]).toEqual([['b'], '2\n']);
});

test('the word after --cache may be a target that is yet to be declared', async () => {
  const p = unpacking('a=1', APP);
  const options = { env: { XDG_CACHE_HOME: p.path('../caches') } };
  expect((await p.build('--cache', 'obj/a', options)).started).toEqual(['gen', 'obj/a']);
  expect((await p.run('--cache', 'store', options)).stderr).toContain('write --cache=store');
  await p.build('--cache=store');
  await p.run('--clean');
  expect(restored(await p.build('--cache', 'store', options))).toEqual(['app']);
});

test('maps nest, their function may read the match, and outputs go with a match that was no input', async () => {
  const p = unpacking(
    'a=x=1 b=y=2',
    `import { readFileSync } from 'node:fs'; ${GENERATE}
     const notes = glob('*', { dir: 'gen' }).map((name) => {
       chain().from('gen/' + name).run(unpack).to('parts/' + name + '/');
       const text = readFileSync('gen/' + name, 'utf8').trim();
       return glob('*', { dir: 'parts/' + name }).map((part) =>
         chain().run(cmd\`echo \${text} > {out}\`).to('notes/' + name + part));
     });
     chain('last', { default: true }).run(cmd\`ls notes > {out}\`).after(notes).to('last');`,
  );
  await p.build();
  expect(p.read('last')).toBe('ax\nby\n');
  expect(await ran(p.write('list', 'a=x=5'))).toEqual(['gen', 'notes/ax', 'parts/a']);
  expect([p.list('notes'), p.list('parts'), p.read('notes/ax')]).toEqual([['ax'], ['a', 'a/x'], 'x=5\n']);
  expect(await ran(p)).toEqual([]);
});

test('two maps over sources, each with maps inside, do not wait for one another', async () => {
  const p = unpacking(
    'a=1',
    `for (const side of ['left', 'right'])
       glob('list').map((list) => {
         chain().from(list).run(executable('./unpack')).to(side + '/');
         return glob(side + '/*').map((path) => chain().from(path).run(executable('cp')).to('obj/' + path));
       });
     glob('obj/**').map((path) => chain().from(path).run(executable('cp')).to('again/' + path));`,
  );
  const objects = ['obj/left/a', 'obj/right/a'];
  expect(await ran(p)).toEqual([...objects.map((name) => `again/${name}`), 'left', ...objects, 'right']);
  // The last map waits for the inner ones, or it would take these for gone.
  for (const folder of ['left', 'right', 'obj']) p.remove(folder);
  expect(await ran(p)).toEqual(['left', ...objects, 'right']);
});

test('a map over the outputs of two others waits for both, even if one is done long before', async () => {
  const p = project(
    { 'late.sh': 'until [ -e obj/early/a ]; do sleep 0.02; done; sleep 0.3; echo late > late/a' },
    `const cp = executable('cp');
     chain().run(executable('sh', { args: ['-c', 'echo early > early/a'], output: 'none' })).to('early/');
     chain().run(executable('sh', { args: ['late.sh'], output: 'none' })).to('late/');
     for (const side of ['early', 'late']) glob(side + '/*').map((path) => chain().from(path).run(cp).to('obj/' + path));
     const copies = glob('obj/**').map((path) => chain().from(path).run(cp).to('again/' + path));
     chain().from(copies).run(executable('sh', { args: ['-c', 'cat "$1" "$2"', 'sh'], output: 'stdout' })).to('both');`,
  );
  await p.build('-j2');
  expect(p.read('both')).toBe('early\nlate\n');
});

test('each of a series of maps waits for the one before it', async () => {
  const p = unpacking(
    'a=1',
    `${GENERATE}
     const each = (from, to) => glob(from + '/*').map((path) => chain().from(path).run(copy).to(path.replace(from, to)));
     const series = [each('gen', 'one'), each('one', 'two'), each('two', 'three'), each('three', 'four')];
     chain('app').from(series[3]).run(copy).to('app');`,
  );
  expect(await ran(p)).toEqual(['app', 'four/a', 'gen', 'one/a', 'three/a', 'two/a']);
  for (const folder of ['gen', 'one', 'two', 'three']) p.remove(folder);
  expect(await ran(p)).toEqual(['gen', 'one/a', 'three/a', 'two/a']);
});

test('a map over sources leaves out its own outputs', async () => {
  const p = project(
    { 'a.js': 'a', 'b.js': 'b' },
    `glob('*.js').map((path) => chain().from(path).run(executable('cp')).to(path.replace('.js', '.min.js')));`,
  );
  expect(await ran(p)).toEqual(['a.min.js', 'b.min.js']);
  p.remove('b.js');
  const dry = await p.run('-n');
  expect([dry.stdout, dry.stderr]).toEqual(['', expect.stringContaining('would remove b.min.js')]);
  expect(await ran(p)).toEqual([]);
  expect([p.exists('a.min.js'), p.exists('b.min.js')]).toEqual([true, false]);
});

test('a generator that does not declare its files is told of', async () => {
  const p = unpacking(
    'a=1',
    `const copy = executable('cp'); ${OBJECTS} chain('all').from(objects); chain('gen').run(cmd\`./unpack list gen\`);`,
  );
  const { stderr } = await p.write('gen/.keep', '').run('gen', 'all');
  expect(stderr).toContain('the glob().map() at tsbuild.config.ts:1 has no chain for gen/a');
});

test('new chains start beside a running step, and nothing runs or fails twice', async () => {
  const p = unpacking(
    'a=1',
    `${APP} chain('slow', { always: true }).run(executable('./slow')); chain('bad').run(cmd\`false\`);
     chain('open').run(cmd\`cp app fifo\`).after(chain().from('app'));`,
  ).write('slow', '#!/bin/sh\ncat fifo\n');
  await p.exec('mkfifo', 'fifo');
  const run = await p.run('--json', '-kB', '-j3', 'bad', 'slow', 'open');
  expect(run.started.sort()).toEqual(['app', 'bad', 'gen', 'obj/a', 'open', 'slow']);
  expect(new Set(run.eventsOf('step-start').map(({ step }) => step.id)).size).toBe(6);
  expect([run.status, run.eventsOf('failure').length]).toEqual([1, 1]);
  expect(run.eventsOf('build-end')).toMatchObject([{ ran: 5, failed: 1, notRun: 0, failing: ['bad'] }]);
});

test("a clash, a cycle and a throw are errors with the script's line, and end when their match goes", async () => {
  const p = unpacking(
    'a=1',
    `${GENERATE}
     const app = chain('app');
     app.from(glob('gen/*').map((path) => {
       if (path === 'gen/throw') throw new Error('no good');
       return chain().from(path === 'gen/cycle' ? 'app' : path).run(copy).to('obj/' + path[4]);
     })).run(join).to('app');`,
  );
  for (const [list, message, line] of [
    ['throw=1', 'no good', 5],
    ['a=1 aa=2', 'obj/a is the output of two chains', 6],
    ['cycle=1', 'a dependency cycle', 6],
  ] as const) {
    const { status, stderr } = await p.write('list', list).run();
    expect([status, stderr]).toEqual([2, expect.stringContaining(message)]);
    expect(stderr).toContain(`tsbuild.config.ts:${line}`);
  }
  expect(await ran(p.write('list', 'a=1'))).toEqual(['app', 'gen', 'obj/a']);
});

test('the modes that run nothing show what is known, and say what waits', async () => {
  const p = unpacking('a=1', APP);
  const notice = 'the glob().map() at tsbuild.config.ts:2 waits on "gen"';
  expect((await p.run('-n')).stderr).toContain(notice);
  await p.build();
  const [list, graph, question] = await Promise.all([p.run('--list'), p.run('--graph'), p.run('-q')]);
  expect([list.stdout, list.stderr]).toEqual(['gen\napp\nobj/a\n', expect.stringContaining(notice)]);
  expect(graph.stdout).toContain('obj/a');
  expect([question.status, question.stderr]).toEqual([0, '']);
});

test('-n lists the removal of outputs once it is known that their match is gone', async () => {
  const p = unpacking('a=1 b=2', APP);
  await p.build();
  await p.write('list', 'fail').run();
  expect((await p.write('list', 'a=1').run('-n')).output).not.toContain('would remove');
  await p.build('gen');
  expect((await p.run('-n')).stdout).toMatch(/^keep mv obj\/b obj\/b\n(.*\n)*cat /m);
  expect(p.list('obj')).toEqual(['a', 'b']);
});

test('a fresh checkout gets the generator and the chains for its files from the cache', async () => {
  const p = unpacking('a=1 b=2', APP);
  const other = checkout(p);
  await p.build(flagOf(p));
  const fresh = await other.build(flagOf(p));
  expect([fresh.ran, restored(fresh), other.read('app')]).toEqual([[], ['app', 'gen', 'obj/a', 'obj/b'], '1\n2\n']);
  await p.write('list', 'a=1 c=3').build(flagOf(p));
  const next = await other.write('list', 'a=1 c=3').build(flagOf(p));
  expect([next.ran, restored(next), other.list('obj')]).toEqual([[], ['app', 'gen', 'obj/c'], ['a', 'c']]);
  expect(await ran(other)).toEqual([]);
});

test.each([
  [1, { failed: 1, failing: ['flaky'] }],
  [2, { failed: 0, retried: ['flaky'] }],
])('with %i retries, the tries are counted across a new graph', async (retries, end) => {
  // The first try fails before the generator runs, and the second after a chain of the map has.
  const flaky = `#!/bin/sh
    echo >> tries
    case $(wc -l < tries | tr -d ' ') in 1) exit 1;; 2) echo > second; cat mapped; exit 1;; esac`;
  const p = unpacking(
    'a=1',
    `${APP} gen.after(chain().run(cmd\`cat second\`)); chain('flaky', { retries: ${retries} }).run(executable('./flaky'));
     chain('open').run(cmd\`cp app mapped\`).after(chain().from('app'));`,
  ).write('flaky', flaky);
  await p.exec('mkfifo', 'second', 'mapped');
  const run = await p.run('--json', '-k', '-j3', 'flaky', 'open');
  expect([p.read('tries').length, run.eventsOf('build-end')]).toMatchObject([retries + 1, [end]]);
});

test('--watch follows the matches and what the function reads, and outlives a clash', async () => {
  const p = unpacking(
    'a=1',
    `import { readFileSync } from 'node:fs'; ${GENERATE}
     const objects = glob('gen/*').map((path) =>
       chain().from(path).run(copy).to(readFileSync('folder', 'utf8') + '/' + path[4]));
     chain('app').from(objects).run(join).to('app');`,
  ).write('folder', 'obj');
  const w = await watching(p);
  expect(await w.round(() => p.write('list', 'a=1 b=2'))).toEqual(['app', 'gen', 'obj/b']);
  expect(await w.round(() => p.write('list', 'b=2 bb=3'))).toEqual(['gen']);
  expect(w.eventsOf('failure')).toHaveLength(1);
  expect(await w.round(() => p.write('list', 'b=3'))).toEqual(['app', 'gen', 'obj/b']);
  expect([p.list('obj'), p.read('app')]).toEqual([['b'], '3\n']);
  expect(await w.round(() => p.write('folder', 'lib'))).toEqual(['app', 'lib/b']);
  expect(w.eventsOf('build-end').at(-1)?.failing).toEqual([]);
});
