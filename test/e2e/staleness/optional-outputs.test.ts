import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { BIN, project } from '../../support/index.ts';
import { flagOf, restored } from '../cache/setup.ts';
import { clean } from '../faults/steps.ts';
import { watching } from '../watch/support.ts';
import { CAT, shell, whyOnce } from './support.ts';

const SOMETIMES = shell('cp "$1" "$2"; if [ -s "$1" ]; then cp "$1" gen/extra; fi');
const maker = (makes: string) => `chain('make').from('in').run(${SOMETIMES}, { makes: ${makes} }).to('gen/main');`;

test.each(["glob('gen/*')", "'gen/main', optional('gen/extra')"])(
  'an optional output comes and goes for a reader of %s',
  async (from) => {
    const p = project(
      { in: '' },
      `chain('read').from(${from}).run(${CAT}).to('all'); ${maker("optional('gen/extra')")}`,
    );
    for (const text of ['', 'a', '', 'a']) {
      await whyOnce(p.write('in', text), flagOf(p));
      expect([p.read('all'), p.exists('gen/extra')]).toEqual([text + text, text !== '']);
    }
    expect(restored(await p.write('in', '').build(flagOf(p)))).toEqual(['make', 'read']);
  },
);

test('an optional input counts whether it is there or not, also under --watch', async () => {
  const p = project({ in: 'a' }, `chain().from('in', optional('local/more')).run(${CAT}).to('out');`);
  const run = await watching(p);
  p.write('local/more', 'b');
  await run.settles('out', 'ab');
  p.remove('local');
  await run.settles('out', 'a');
  expect(await whyOnce(p.write('local/other', ''))).toEqual([]);
});

test.each([
  [maker("'gen/extra'"), "makes: optional('gen/extra')"],
  [
    `${maker("optional('gen/extra')")} chain().from('gen/extra').run(${CAT}).to('x');`,
    "name it here as optional('gen/extra')",
  ],
  ["for (const name of 'ab') chain(name).run(cmd`true`).to('dist/');", 'makes: glob('],
])('a refusal points to the way out: %#', async (script, advice) => {
  const run = await project({ in: '' }, script).run();
  expect([run.status === 0, run.stderr]).toEqual([false, expect.stringContaining(advice)]);
});

const writer = (ending: string, pattern = `dist/**/*.${ending}`) =>
  `chain('${ending}').from('${ending}.list').run(${shell(`for n in $(cat "$1"); do mkdir -p dist/$n; echo $n > dist/$n/f.${ending}; done`)}, { makes: glob('${pattern}') });`;
const LISTS = { 'js.list': 'a b', 'css.list': 'a' };

test('two chains share a folder, each with its own files', async () => {
  const reader = `chain('all').from(glob('dist/**/*.js')).run(${CAT}).to('all');`;
  const p = project({ ...LISTS, 'dist/mine.js': '' }, reader + writer('js') + writer('css'));
  await whyOnce(p, flagOf(p));
  expect(p.read('all')).toBe('a\nb\n');
  expect((await p.write('js.list', 'c').build(flagOf(p))).ran).toEqual(['all', 'js']);
  expect(p.list('dist')).toEqual(['a', 'a/f.css', 'c', 'c/f.js', 'mine.js']);
  expect(restored(await p.write('js.list', 'a b').build(flagOf(p)))).toEqual(['all', 'js']);
  p.remove('dist/a/f.css');
  expect(await whyOnce(p, 'dist')).toEqual(['css: its output dist/a/f.css is missing']);
  await clean(p);
  expect(p.list('dist')).toEqual(['mine.js']);
});

test('a file that two patterns match is an error', async () => {
  const run = await project(LISTS, writer('js') + writer('css', 'dist/**')).run();
  expect([run.status === 0, run.stderr]).toEqual([
    false,
    expect.stringContaining('matches the makes patterns of two steps'),
  ]);
});

test.each([
  ['022', '002', 'true', 0o664, 1],
  ['002', '077', 'chmod +x "$2"', 0o700, 1],
  ['022', '002', 'chmod 600 "$2"', 0o600, 1],
  ['077', '022', 'chmod 600 "$2"', 0o600, 0],
  ['077', '022', 'true', 0o644, 0],
])(
  'stored under umask %s and wanted under %s, with %s, a file has the mode of a run here',
  async (first, second, line, mode, hits) => {
    const p = project({ in: 'a' }, `chain().from('in').run(${shell(`cat "$1" > "$2"; ${line}`)}).to('out');`);
    const under = (umask: string) =>
      p.exec('sh', '-c', `umask ${umask}; exec "$@"`, 'sh', process.execPath, BIN, '--json', flagOf(p));
    await under(first);
    p.remove('out');
    expect([restored(await under(second)).length, fs.statSync(p.path('out')).mode & 0o777]).toEqual([hits, mode]);
  },
);
