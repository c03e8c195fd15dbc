import { describe, expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { flagOf, warnings } from '../cache/setup.ts';
import { watching } from '../watch/support.ts';
import { CAT, shell, why, whyOnce } from './support.ts';

const APPEND = shell('cat suffix >> "$1"; [ ! -e fail ]', "output: 'none'");
const READER = `chain('reader').from('app').run(${CAT}).to('copy');`;

describe.each([
  ['named before', `.run(${CAT}, { output: 'app' }).run(${APPEND}, { needs: 'suffix' })`],
  ['named by .to()', `.run(${CAT}).run(${APPEND}, { needs: 'suffix' }).to('app')`],
  ['named by both', `.run(${CAT}, { output: 'app' }).run(${APPEND}, { needs: 'suffix' }).to('app')`],
])('a file that is edited in place, and %s', (_, steps) => {
  const start = () => project({ in: 'a', suffix: '1' }, `${READER} chain().from('in')${steps};`);

  test('settles, and is edited exactly once whatever changes', async () => {
    const p = start();
    const build = async (...args: string[]) => (await whyOnce(p, flagOf(p), ...args)) && p.read('copy');
    expect(await build('reader')).toBe('a1');
    p.write('suffix', '2');
    expect(await build()).toBe('a2');
    p.write('in', 'b');
    expect(await build()).toBe('b2');
    p.touch('in');
    expect(await build()).toBe('b2');
    expect((await p.write('fail', '').write('suffix', '3').run()).status).toBe(1);
    p.remove('fail');
    expect(await build()).toBe('b3');
    p.remove('app');
    await p.build('app');
    expect(p.read('app')).toBe('b3');
  });

  test('is right under --watch', async () => {
    const p = start();
    const run = await watching(p);
    p.write('suffix', '2');
    await run.settles('copy', 'a2');
    p.write('in', 'b');
    await run.settles('copy', 'b2');
    expect(await why(p)).toEqual([]);
  });

  test('is made by the script that -n prints', async () => {
    const p = start();
    await p.exec('sh', '-c', (await p.run('-n')).stdout);
    expect(p.read('copy')).toBe('a1');
  });
});

test('two edits in a row, in a directory, are each made once', async () => {
  const edit = (name: string) => shell(`cat ${name} >> "$1/f"; cp ${name} "$1"`, "output: 'none'");
  const p = project(
    { 'src/f': 'a', one: '1', two: '2' },
    `chain().from('src').run(cmd\`cp -R {in} {out}\`, { output: 'dist' }).run(${edit('one')}, { needs: 'one' }).run(${edit('two')}, { needs: 'two' });`,
  );
  await whyOnce(p);
  await whyOnce(p.write('two', '3'));
  await whyOnce(p.write('one', '4'));
  expect([p.read('dist/f'), p.list('dist')]).toEqual(['a43', ['f', 'one', 'two']]);
});

test('a temporary file that the last step leaves alone does not pass for its output', async () => {
  const run = await project({ in: 'a' }, `chain().from('in').run(${CAT}).run(cmd\`wc {in}\`).to('app');`).run();
  expect([run.status, run.stderr]).toEqual([1, expect.stringContaining('did not write app')]);
});

test('asking for a file does not run the later steps of a chain that is not built by default', async () => {
  const p = project(
    { in: 'a' },
    `chain('ship', { default: false }).from('in').run(${CAT}, { output: 'app' }).run(cmd\`cp {in} shipped\`); ${READER}`,
  );
  await p.build('app', 'reader');
  expect(p.exists('shipped')).toBe(false);
});

test.each([
  ['changes its own input', `chain('a').from('in').run(${shell('echo >> "$1"; touch "$2"')}).to('out');`, 'in changed'],
  [
    'writes where its glob looks',
    `chain('a').from(glob('i*')).run(${shell('touch i$$ out')}).to('out');`,
    'is a new input',
  ],
  [
    'has its output changed by another',
    `const a = chain('a').from('in').run(${CAT}).to('out'); chain('b', { always: true, default: true }).after(a).run(${shell('echo >> out')});`,
    'its output out was changed',
  ],
])('a step that %s gets one warning, in the second build', async (_, script, cause) => {
  const p = project({ in: 'a' }, script);
  const said = [warnings(await p.build()), warnings(await p.build()), warnings(await p.build())];
  expect(said).toEqual([[], [expect.stringMatching(new RegExp(`"a" is stale again after each run: .*${cause}`))], []]);
});

test('a step that writes its input back unchanged settles after one more run', async () => {
  const p = project(
    { in: 'a' },
    `chain('a').from('in').run(${shell('cp "$1" "$2"; cat "$2" > "$1"; touch -t $((1971 + $$ % 50))0101$((10 + $$ / 50 % 10))00 "$1"')}).to('out');`,
  );
  await p.build();
  expect(await whyOnce(p)).toEqual(['a: in changed while the step last ran']);
});

test('under --watch, a step that keeps writing where its glob looks is stopped', async () => {
  const p = project({ in: 'a' }, `chain('a').from(glob('i*')).run(${shell('touch i$$ out')}).to('out');`);
  await p.start('--watch').printed(/every run changes its own input i\d+/);
  expect(p.list().filter((name) => /^i\d/.test(name)).length).toBeLessThan(20);
});

const append = (word: string, options = '{}'): string => `.run(cmd\`sh -c 'echo ${word} >> $0' {in}\`, ${options})`;

test.each(['', append('kept')])('an edit goes when its step is switched off: %#', async (first) => {
  const p = project(
    { in: 'text\n' },
    `chain().from('in').run(cmd\`cp {in} {out}\`, { output: 'app' })${first}${append('stripped', '{ active: !process.env.DEBUG }')};`,
  );
  await p.build();
  expect((await p.run('-q', 'DEBUG=1')).status).toBe(1);
  await whyOnce(p, 'DEBUG=1');
  expect(p.read('app')).toBe(first ? 'text\nkept\n' : 'text\n');
});

test('an edit is not repeated when a map gets its matches meanwhile', async () => {
  const p = project({ in: 'text\n' });
  const [editor, generator] = [p.gate(), p.gate()];
  const run = p
    .script(`chain().from('in').run(cmd\`cp {in} {out}\`, { output: 'app' }).run(cmd\`sh -c '${editor.program}; echo signed >> $0' {in}\`);
      chain().from('in').run(cmd\`sh -c '${generator.program}; cp in gen/a'\`, { makes: glob('gen/*') });
      chain().from(glob('gen/*').map((path) => chain().from(path).run(cmd\`cp {in} {out}\`).to('mapped')))
        .run(cmd\`cp {in} {out}\`).to('all');`)
    .start('-j2', '--json');
  await editor.entered();
  generator.open();
  await run.waitFor(() => run.ran.includes('mapped'));
  editor.open();
  expect([(await run.exit()).status, p.read('app')]).toEqual([0, 'text\nsigned\n']);
});
