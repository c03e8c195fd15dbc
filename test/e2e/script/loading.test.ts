import { renameSync, symlinkSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { project } from '../../support/index.ts';

/** A script that writes the value of an expression to out.txt. */
const writing = (value, prelude = '') => `import { chain, executable } from 'tsbuild';
${prelude}
chain().run(executable('printf', { args: ['%s', String(${value})], output: 'stdout' })).to('out.txt');
`;

async function outcome(p, ...args) {
  const { stderr } = await p.build(...args);
  expect(stderr).not.toMatch(/warning/i);
  return p.read('out.txt');
}

describe('finding the script', () => {
  test.each(['ts', 'mts', 'js', 'mjs'])('tsbuild.config.%s', async (extension) => {
    expect(await outcome(project({ [`tsbuild.config.${extension}`]: writing('1 + 1') }))).toBe('2');
  });

  test('from a folder below, with the root as the working directory', async () => {
    const p = project({ 'a/b/file': '' }, writing('process.cwd()'));
    expect(await outcome(p, { cwd: 'a/b' })).toBe(p.root);
  });

  test('the nearest one wins', async () => {
    const p = project({ 'inner/tsbuild.config.js': writing("'inner'") }, writing("'outer'"));
    await p.build({ cwd: 'inner' });
    expect([p.read('inner/out.txt'), p.exists('out.txt')]).toEqual(['inner', false]);
  });

  test.each(["it's [a] (root) {x,y} *", 'ü 100% #1?', 'a\\b$c'])('in a folder named %s', async (name) => {
    const script = writing("[files('*.in'), value]", "import { files } from 'tsbuild'; import value from './v.ts';");
    const p = project({
      [`${name}/tsbuild.config.ts`]: script,
      [`${name}/a.in`]: '',
      [`${name}/v.ts`]: 'export default 7',
    });
    await p.build({ cwd: name });
    expect(p.read(`${name}/out.txt`)).toBe('a.in,7');
    expect((await p.build({ cwd: name })).ran).toEqual([]);
  });

  test('a script that is a link has its root where the link is', async () => {
    const p = project({ '../shared/build.ts': writing('value', "import value from './value.ts';") });
    p.write('../shared/value.ts', 'export default 7;');
    symlinkSync('../shared/build.ts', p.path('tsbuild.config.ts'));
    expect(await outcome(p)).toBe('7');
  });
});

describe('the language', () => {
  test.each([undefined, '{}', '{"type":"module"}', '{"type":"commonjs"}', '{"sideEffects":false}'])(
    'all of TypeScript works when package.json is %s',
    async (manifest) => {
      const prelude = `enum Size { Small = 3 } namespace N { export const n = 4 }
        class Box { constructor(readonly value: number) {} }
        const seen: string[] = []; { using _ = { [Symbol.dispose]() { seen.push('disposed') } }; }
        const late = await Promise.resolve(5 satisfies number);`;
      const p = project(manifest ? { 'package.json': manifest } : {});
      p.script(writing('[Size.Small, N.n, late, new Box(6).value, seen]', prelude));
      expect(await outcome(p)).toBe('3,4,5,6,disposed');
    },
  );

  test('import.meta is true of each file, also after a move', async () => {
    const p = project({ 'lib/where.ts': 'export const { url, dirname } = import.meta;' });
    p.script(writing('[import.meta.url, url, dirname]', "import { url, dirname } from './lib/where.ts';"));
    const truth = (root) =>
      `${pathToFileURL(`${root}/tsbuild.config.ts`)},${pathToFileURL(`${root}/lib/where.ts`)},${root}/lib`;
    expect(await outcome(p)).toBe(truth(p.root));
    renameSync(p.root, p.path('../moved'));
    await p.build('-B', { cwd: '../moved' });
    expect(p.read('../moved/out.txt')).toBe(truth(p.path('../moved')));
  });

  test('a CommonJS script', async () => {
    const script = writing('basename(__filename)', "const { basename } = require('node:path');");
    const p = project({ 'tsbuild.config.js': script.replace(/^import (.*) from (.*);/, 'const $1 = require($2);') });
    expect(await outcome(p)).toBe('tsbuild.config.js');
  });

  test('a shebang, and text that looks like an import', async () => {
    const p = project({ 'tsbuild.config.ts': `#!/usr/bin/env -S tsbuild -f\n${writing('`\nimport a from "b";`')}` });
    expect(await outcome(p)).toBe('\nimport a from "b";');
  });

  test('createRequire, under the name require', async () => {
    const prelude = "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";
    expect(await outcome(project({ 'v.json': '7' }, writing("require('./v.json')", prelude)))).toBe('7');
  });
});

describe('imports', () => {
  const packages = {
    'node_modules/esm/package.json': '{"type":"module","exports":{".":{"import":"./main.js"}}}',
    'node_modules/esm/main.js': "export default await 'esm'; export const named = 'named';",
    'node_modules/cjs/index.js': "exports.where = require('node:path').basename(__dirname);",
  };

  test.each([
    ["import value from './lib/value.ts'", 'ts'],
    ["import value from './lib/value.js'", 'ts'],
    ["import value from './lib/value'", 'ts'],
    ["import value from './lib/old.cjs'", 'cjs'],
    ["import value from './lib/data.json'", 'json'],
    ["import value from './lib/data.json' with { type: 'json' }", 'json'],
    ["import value from '@lib/value'", 'ts'],
    ["const { default: value } = await import('./lib/value.ts')", 'ts'],
    ["const name = 'value'; const { default: value } = await import(`./lib/${name}.ts`)", 'ts'],
    ["import value from 'esm'", 'esm'],
    ["import first, { named as second } from 'esm'; const value = first + second", 'esmnamed'],
    ["import * as all from 'esm'; const value = all.named", 'named'],
    ["import { named as value } from './lib/forward.ts'", 'named'],
    ["import { sep as value } from './lib/forward.ts'", '/'],
    ["const { named: value } = await import('esm')", 'named'],
    ["import { where as value } from 'cjs'", 'cjs'],
    ["import value from './lib/lazy.cjs'", '/'],
    ["const value = (await import('./lib/forward.ts')).sep", '/'],
    ["const value = import.meta.resolve('esm').replace(/.*project/, '')", '/node_modules/esm/main.js'],
    ["const value = [import.meta.resolve('fs'), import.meta.resolve('./a b').slice(-6)]", 'node:fs,/a%20b'],
    ["const name = 'esm'; const value = (await import(name)).named", 'named'],
    ["const value = await import('absent').catch((error) => error.code)", 'ERR_MODULE_NOT_FOUND'],
    ["const value = { import: (text) => text }.import('import(1)')", 'import(1)'],
    ["import path from 'path'; const value = path.sep", '/'],
    ["const value = (await import('tsbuild')).chain === chain", 'true'],
  ])('%s', async (statement, expected) => {
    const p = project({
      ...packages,
      'tsconfig.json': '{"compilerOptions":{"paths":{"@lib/*":["./lib/*"]}}}',
      'lib/value.ts': "export default 'ts' as string;",
      'lib/old.cjs': "module.exports = 'cjs';",
      'lib/lazy.cjs': "module.exports = require('node:path').sep;",
      'lib/data.json': '"json"',
      'lib/forward.ts': "export * from 'esm'; export { sep } from 'node:path';",
    });
    p.script(writing('value', `${statement};`));
    expect(await outcome(p)).toBe(expected);
    // Again, from the compiled script and V8's code cache.
    expect(await outcome(p, '-B')).toBe(expected);
  });

  test('an edit to an import is seen, even one that keeps its size', async () => {
    const p = project({ 'v.ts': 'export default 1' }, writing('value', "import value from './v.ts';"));
    expect(await outcome(p)).toBe('1');
    expect(await outcome(p.write('v.ts', 'export default 2'))).toBe('2');
  });

  test("'tsbuild' is the running copy, for a package of rules too", async () => {
    const p = project({
      'node_modules/tsbuild/index.js': "throw new Error('another copy');",
      'node_modules/rules/package.json': '{"type":"module","main":"main.js","peerDependencies":{"tsbuild":"*"}}',
      'node_modules/rules/main.js': writing("'from the package'"),
      'tsbuild.config.ts': "import 'rules';",
    });
    expect(await outcome(p)).toBe('from the package');
  });
});

describe('encodings', () => {
  const text = writing("'naïve ✓'");
  const utf16 = (source) => Buffer.from(source, 'utf16le');

  test.each([
    ['UTF-8 with a byte-order mark', `\uFEFF${text}`],
    ['CRLF line ends', text.replaceAll('\n', '\r\n')],
    ['UTF-16LE', utf16(`\uFEFF${text}`)],
    ['UTF-16BE', utf16(`\uFEFF${text}`).swap16()],
    ['UTF-16LE with no mark', utf16(text)],
  ])('%s', async (_, content) => {
    expect(await outcome(project({ 'tsbuild.config.ts': content }))).toBe('naïve ✓');
  });

  test('a legacy code page is refused, not guessed', async () => {
    const { status, stderr } = await project({ 'tsbuild.config.ts': Buffer.from(writing("'naïve'"), 'latin1') }).run();
    expect(status).toBe(2);
    expect(stderr).toMatch(/not valid UTF-8.*tsbuild\.config\.ts:3.*save the file as UTF-8/s);
  });
});
