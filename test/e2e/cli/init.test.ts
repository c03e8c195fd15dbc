import { symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { lacks, project, REPOSITORY } from '../../support/index.ts';

/** Runs --init and builds, and checks that a second build has nothing to do. */
async function started(p) {
  expect((await p.run('--init')).status).toBe(0);
  const { ran } = await p.build();
  expect((await p.build()).ran).toEqual([]);
  return ran;
}

const main = (body: string) => `#include <stdio.h>\n#include "n.h"\nint main(void) { ${body}; return 0; }\n`;
const LIBRARY = { 'include/n.h': 'int n(void);', 'src/deep/n.c': 'int n(void) { return 42; }' };

test('an empty folder gets an example', async () => {
  const p = project();
  await started(p);
  expect(p.read('build/shout.txt')).toBe('HELLO FROM TSBUILD\n');
});

test.each(['tsbuild.config.ts', 'tsbuild.config.mjs'])('%s is never overwritten or hidden', async (name) => {
  const p = project({ [name]: 'mine' });
  expect(await p.run('--init')).toMatchObject({ status: 2, stderr: expect.stringContaining(`${name} already exists`) });
  expect([p.list(), p.read(name)]).toEqual([[name], 'mine']);
  await p.run('--init', '-f', 'other.ts');
  expect((await p.build('-f', 'other.ts')).ran).toEqual(['greeting', 'shout']);
});

describe.skipIf(lacks('cc', 'ar'))('C sources', () => {
  test('with one main make a program', async () => {
    const p = project({ ...LIBRARY, 'src/main.c': main('printf("%d", n())') });
    await started(p);
    expect((await p.exec('build/app')).stdout).toBe('42');
  });

  test('with several make a program each', async () => {
    const p = project({ ...LIBRARY, "src/it's.c": main('printf("%d", n())'), 'src/tools/two.c': main('puts("2")') });
    await started(p);
    expect([(await p.exec("build/bin/it's")).stdout, (await p.exec('build/bin/tools/two')).stdout]).toEqual([
      '42',
      '2\n',
    ]);
  });

  test('with none make a library', async () => {
    const p = project(LIBRARY);
    await started(p);
    expect((await p.exec('ar', 't', 'build/library.a')).stdout).toBe('n.c.o\n');
  });
});

test('a TypeScript project is bundled and checked, and keeps its npm scripts', async () => {
  const p = project({
    'package.json': JSON.stringify({ scripts: { build: 'tsbuild', test: 'echo tested' } }),
    'tsconfig.json': '{ "include": ["src"], "compilerOptions": { "types": [] } }',
    'src/index.ts': 'export const answer: number = 42;',
  });
  symlinkSync(`${REPOSITORY}/node_modules`, p.path('node_modules'));
  expect(await started(p)).toEqual(['bundle', 'types']);
  expect(p.read('build/bundle.js')).toContain('42');
  expect((await p.run('test')).stdout).toBe('tested\n');
  expect((await p.run('--list')).stdout).not.toMatch(/^build /m);
});

describe('a tsconfig that takes in every file', () => {
  const compiled = (compilerOptions) =>
    project({
      'package.json': JSON.stringify({ name: 'a', scripts: { build: 'tsc' } }),
      'tsconfig.json': JSON.stringify({ compilerOptions: { rootDir: 'src', outDir: 'dist', ...compilerOptions } }),
      'src/a.ts': 'export const a = 1;',
    });

  test('gets a script that tsc leaves alone', async () => {
    const p = compiled({ types: [] });
    symlinkSync(`${REPOSITORY}/node_modules`, p.path('node_modules'));
    await started(p);
    expect([p.list('dist'), p.exists('tsbuild.config.mjs')]).toEqual([['a.js'], true]);
    expect((await p.run('--list')).stdout).toBe('a#build\nbuild  (default)\n');
  });

  test('is named if it takes JavaScript too', async () => {
    const { stderr } = await compiled({ allowJs: true }).run('--init');
    expect(stderr).toContain('add tsbuild.config.ts to "exclude" in tsconfig.json');
  });
});
