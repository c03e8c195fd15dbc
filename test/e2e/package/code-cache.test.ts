import { chownSync, readFileSync, statSync, utimesSync } from 'node:fs';
import Module from 'node:module';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BIN, project, REPOSITORY } from '../../support/index.ts';

const SCRIPT = "chain().from(files('*.in')).run(executable('cp')).to('out');";
/** Node 22 and later keep the cache themselves. */
const onNode20 = test.skipIf('enableCompileCache' in Module);

/** A project with a code cache of its own, which holds all that a build with nothing to do needs. */
async function warmed() {
  const p = project({ 'a.in': 'text' }, SCRIPT);
  const options = { env: { XDG_CACHE_HOME: p.path('../cache') } };
  await p.build(options);
  await p.build(options);
  const file = `../cache/tsbuild/${p.list('../cache/tsbuild').find((name) => name.startsWith('tsbuild-'))}`;
  return { p, options, file };
}

onNode20('is used as it is by a run like an earlier one', async () => {
  const { p, options, file } = await warmed();
  const { ino } = statSync(p.path(file));
  await p.build(options);
  expect(statSync(p.path(file)).ino).toBe(ino);
});

onNode20('is replaced when it is damaged in any way', async () => {
  const { p, options, file } = await warmed();
  const good = readFileSync(p.path(file));
  const garbled = Buffer.from(good).fill(0x5a, 5000, 50_000);
  for (const damaged of [Buffer.alloc(0), Buffer.from('null\n'), good.subarray(0, 70_001), garbled]) {
    expect((await p.write(file, damaged).build(options)).stderr).toBe('');
    expect(readFileSync(p.path(file)).equals(damaged)).toBe(false);
  }
});

test('does without a place to keep it', async () => {
  const p = project({ 'a.in': 'text' }, SCRIPT);
  await p.build({ env: { XDG_CACHE_HOME: p.path('a.in') } });
  await p.build('-B', { env: { XDG_CACHE_HOME: undefined, HOME: undefined } });
  expect(p.list().filter((name) => !name.startsWith('.tsbuild'))).toEqual(['a.in', 'out', 'tsbuild.config.ts']);
});

test.skipIf(process.getuid?.() !== 0)("leaves nothing in another user's home, as under sudo", async () => {
  const p = project({ 'a.in': '', '../home/file': '' }, SCRIPT);
  chownSync(p.path('../home'), 12345, 12345);
  await p.build({ env: { XDG_CACHE_HOME: undefined, HOME: p.path('../home') } });
  expect(p.list('../home')).toEqual(['file']);
});

onNode20('drops its oldest files, and no others', async () => {
  const old = Array.from({ length: 60 }, (_, i) => `../cache/tsbuild/tsbuild-${i}.v8`);
  const p = project(Object.fromEntries([...old, '../cache/tsbuild/notes'].map((name) => [name, ''])));
  for (const [i, name] of ['../cache/tsbuild/notes', ...old].entries()) utimesSync(p.path(name), i, i);
  await p.run('--version', { env: { XDG_CACHE_HOME: p.path('../cache') } });
  expect(p.list('../cache/tsbuild')).toHaveLength(41);
  expect([old[0], old[59], '../cache/tsbuild/notes'].map((name) => p.exists(name))).toEqual([false, true, true]);
});

test("a module that Node loads by itself gets the running copy's values", async () => {
  const p = project(
    { 'plugin.mjs': `export { chain } from ${JSON.stringify(join(REPOSITORY, 'dist/index.js'))};` },
    "const url = new URL('plugin.mjs', import.meta.url).href; console.log((await import(url)).chain === chain); chain('x');",
  );
  expect((await p.run('x')).stdout).toBe('true\n');
});

test('a build with nothing to do loads no package, nor the main bundle', async () => {
  const p = project({ 'a.in': '' }, SCRIPT);
  p.write('../spy.cjs', "process.on('exit', () => console.log(Object.keys(require.cache).join('\\n')));");
  await p.build();
  const { stdout } = await p.exec(process.execPath, '--require', '../spy.cjs', BIN);
  expect(stdout.match(/(dist|node_modules)\/.*/g)).toEqual(['dist/no-op.cjs']);
});
