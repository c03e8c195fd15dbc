import { cpSync, readFileSync, symlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { lacks, project, REPOSITORY } from '../../support/index.ts';

function example(name) {
  const p = project();
  const filter = (path) => !['build', '.tsbuild', 'node_modules'].includes(basename(path));
  cpSync(join(REPOSITORY, 'fixtures', name), p.root, { recursive: true, filter });
  symlinkSync(join(REPOSITORY, 'node_modules'), p.path('../node_modules'));
  return p;
}

const edit = (p, name, from, to) => p.write(name, p.read(name).replace(from, to));

test.skipIf(lacks('cc', 'ar'))('the C program', async () => {
  const p = example('c');
  const stats = async () => (await p.exec(p.path('build/stats'), '1', '3')).stdout;
  await p.build();
  expect(await stats()).toBe('mean 2.00\ndeviation 1.00\n');
  expect((await p.run('test')).stdout).toBe('all tests pass\n');
  expect((await p.build('stats', 'test')).started).toEqual([]);

  edit(p, 'include/report.h', 'DECIMALS 2', 'DECIMALS 1');
  expect((await p.build()).ran).toEqual(['build/libstats.a', 'build/main.o', 'build/report.o', 'stats']);
  expect(await stats()).toBe('mean 2.0\ndeviation 1.0\n');
  expect((await p.build('DEBUG=1')).ran).toHaveLength(5);
});

test('the web page', async () => {
  const p = example('web');
  await p.build();
  expect(p.list('build/site')).toEqual(['index.html', 'main.js', 'main.js.map', 'style.css', 'style.css.map']);
  expect((await p.build()).started).toEqual([]);

  expect((await p.write('public/robots.txt', '').build()).ran).toEqual(['site']);
  p.remove('public/robots.txt');
  await p.build();
  expect(p.exists('build/site/robots.txt')).toBe(false);

  const { status, output } = await edit(p, 'src/words.ts', '): string', '): number').run();
  expect(status).toBe(1);
  expect(output).toContain('TS2322');
});

test("the web page's dev server", async () => {
  const p = example('web');
  const run = p.start('--watch', 'dev', 'PORT=0');
  const [url] = await run.waitFor(() => /http:\/\/127\.0\.0\.1:\d+/.exec(run.output));
  const served = async (path) => (await fetch(url + path)).text();
  expect(await served('/')).toContain('<h1>Word count</h1>');
  edit(p, 'src/words.ts', '1 word', 'a single word');
  await expect.poll(() => served('/main.js')).toContain('a single word');
  await run.stop('SIGINT');
  await expect.poll(() => p.processes()).toEqual([]);
});

test('the data pipeline', async () => {
  const p = example('data');
  await p.build();
  expect(p.read('build/report.md')).toContain('| harbour | 3 | 2 | 4.0 | 6 |\n| summit | 3 | -9 | -6.0 | -3 |\n');
  expect(String(gunzipSync(readFileSync(p.path('build/readings.csv.gz')))).split('\n')).toHaveLength(7);
  expect((await p.build()).started).toEqual([]);

  edit(p, 'readings/january.csv', /$/, 'summit,01-05,-9\n');
  expect(new Set((await p.build()).ran)).toEqual(new Set(['build/clean/january.csv']));
  await edit(p, 'lib/summarise.ts', 'toFixed(1)', 'toFixed(2)').build();
  expect(p.read('build/report.md')).toContain('| 4.00 |');
});
