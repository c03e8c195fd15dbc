import { symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { project, REPOSITORY } from '../../support/index.ts';
import { manifest, scriptsIn } from './support.ts';

const ROOT = { 'package.json': JSON.stringify({ workspaces: ['packages/*'] }) };
const copyTo = (folder) => `mkdir -p ${folder} && cp src.txt ${folder}/out.txt`;

test('outputs are inferred, but never where git tracks a file', async () => {
  const p = project({
    ...ROOT,
    '.gitignore': 'dist\nbuild\n',
    'packages/a/package.json': manifest('a', { build: `${copyTo('dist')} # nest build`, dev: 'tsup --watch' }),
    'packages/a/src.txt': 'a',
    'packages/b/package.json': manifest(
      "b'`${x}",
      { build: copyTo('es'), dev: 'vite' },
      { a: '*' },
      { main: './es/out.txt' },
    ),
    'packages/b/src.txt': 'b',
    'packages/c/package.json': manifest('c', { build: 'cat lib/index.js' }, {}, { main: 'lib/index.js' }),
    'packages/c/lib/index.js': 'mine',
  });
  await p.exec('sh', '-c', 'git init -q && git add .');
  const { stderr } = await p.write('packages/a/dist/old.txt', '').run('--init');
  expect(stderr).toContain('found no outputs for c#build');
  expect(stderr).toMatch(/delete the old outputs once.*: packages\/a\/dist\/\n/);
  expect(p.read('tsbuild.config.ts')).toContain('a: { active: false }');
  expect(p.read('tsbuild.config.ts')).not.toContain("'build/'");
  const first = await p.build();
  expect([scriptsIn(first).length, first.eventsOf('message').filter(({ level }) => level === 'warning')]).toEqual([
    3,
    [expect.objectContaining({ files: ['packages/a/dist/old.txt'] })],
  ]);
  expect((await p.build()).ran).toEqual([]);
  p.write('packages/c/lib/index.js', 'edited');
  expect(scriptsIn(await p.build())).toEqual(['c#build']);
  await p.run('--clean');
  const made = ['packages/a/dist/out.txt', 'packages/b/es/out.txt', 'packages/c/lib/index.js'];
  expect(made.map((each) => p.exists(each))).toEqual([false, false, true]);
});

test("a turbo.json's tasks are carried over, and the rest is named", async () => {
  const p = project({
    ...ROOT,
    'turbo.json': `{ // comments and trailing commas are allowed
      "globalDependencies": ["schema/*.txt"], "remoteCache": {},
      "pipeline": {
        "build": { "dependsOn": ["topo"], "outputs": ["out/**"], "env": ["MODE"] },
        "topo": { "dependsOn": ["^topo"] },
        "b#deploy": { "dependsOn": ["build"], "cache": false },
        "dev": { "persistent": true, "cache": false, "with": ["a#dev"] }, /* root */ "//#format": {},
      } }`,
    'schema/a.txt': '1',
    'packages/a/package.json': manifest('a', { build: copyTo('out'), deploy: 'false', dev: 'sleep 100' }),
    'packages/a/src.txt': 'a',
    'packages/b/package.json': manifest('b', { build: copyTo('site'), deploy: 'true' }, { a: '*' }),
    'packages/b/turbo.json': '{ "extends": ["//"], "tasks": { "build": { "outputs": ["site/**"] } } }',
    'packages/b/src.txt': 'b',
  });
  expect((await p.run('--init')).stderr).toContain('turbo.json: remoteCache, dev.with, //#format, topo');
  expect(p.read('tsbuild.config.ts')).toContain("repo.script('dev', { serve: true });");
  expect(p.read('tsbuild.config.ts')).toContain("dependsOn: ['^build']");
  const ran = async (env = {}) => scriptsIn(await p.build('deploy', { env }));
  const all = ['a#build', 'b#build', 'b#deploy'];
  expect(await ran()).toEqual(all);
  expect(await ran()).toEqual(['b#deploy']);
  p.write('schema/a.txt', '2');
  expect(await ran()).toEqual(all);
  expect(await ran({ MODE: 'x' })).toEqual(all);
});

test('a root tsconfig of references only is built, so a type error fails', async () => {
  const p = project({
    ...ROOT,
    'tsconfig.json': '{ "files": [], "references": [{ "path": "packages/a" }] }',
    'packages/a/package.json': manifest('a'),
    'packages/a/tsconfig.json': '{ "compilerOptions": { "composite": true, "outDir": "dist", "types": [] } }',
    'packages/a/index.ts': 'export const answer: number = 42;',
  });
  symlinkSync(`${REPOSITORY}/node_modules`, p.path('node_modules'));
  await p.run('--init');
  expect([(await p.build()).ran, (await p.build()).ran]).toEqual([['types'], []]);
  p.write('packages/a/index.ts', 'export const answer: string = 42;');
  expect((await p.run()).status).toBe(1);
});

test('a project that only a reference builds gets a step that owns its outputs', async () => {
  const tsconfig = (references) => JSON.stringify({ compilerOptions: { composite: true, outDir: 'dist' }, references });
  const p = project({
    ...ROOT,
    'node_modules/.bin/tsc': '',
    'packages/lib/package.json': manifest('lib'),
    'packages/lib/tsconfig.json': tsconfig(),
    'packages/app/package.json': manifest('app', { build: 'tsc -b' }, { lib: '*' }),
    'packages/app/tsconfig.json': tsconfig([{ path: '../lib' }]),
  });
  await p.run('--init');
  expect(p.read('tsbuild.config.ts')).toMatch(/optional\('packages\/lib\/dist\/'\).*dependsOn: \['\^build', built\]/s);
});
