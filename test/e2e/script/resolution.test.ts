import { rmSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { checksumText } from '../../../src/base/checksum.ts';
import { type Project, project } from '../../support/index.ts';
import { watching } from '../watch/support.ts';

const COMPILED = '.tsbuild/tsbuild.config.ts.compiled';
const [OLD, NEW] = ["export default 'old'", "export default 'new'"];

const writing = (prelude: string) => `import { chain, executable } from 'tsbuild'; ${prelude};
chain().run(executable('printf', { args: [value], output: 'stdout' })).to('out');`;
const alias = (target: string) => `{ /* a comment */ "compilerOptions": { "paths": { "@v": [${target}], } } } // more`;

function link(p: Project, name: string, target: string): void {
  rmSync(p.path(name), { force: true });
  symlinkSync(target, p.path(name));
}

interface Case {
  readonly specifier: string;
  readonly tree?: Record<string, string>;
  readonly links?: Record<string, string>;
  change(p: Project): unknown;
}

const CASES: Record<string, Case> = {
  'a link is pointed elsewhere': {
    specifier: './v.ts',
    links: { 'v.ts': 'old/v.ts' },
    change: (p) => link(p, 'v.ts', 'new/v.ts'),
  },
  'a link behind a linked folder is pointed elsewhere': {
    specifier: './rules/v.ts',
    links: { rules: '../current', '../current': 'project/old' },
    change: (p) => link(p, '../current', 'project/new'),
  },
  'a linked package is pointed elsewhere': {
    specifier: 'rules/v.ts',
    tree: { 'node_modules/.keep': '' },
    links: { 'node_modules/rules': '../old' },
    change: (p) => link(p, 'node_modules/rules', '../new'),
  },
  'a new file comes ahead by its ending': {
    specifier: './v',
    tree: { 'v.js': OLD },
    change: (p) => p.write('v.ts', NEW),
  },
  'a new file comes ahead of a folder': {
    specifier: './v',
    tree: { 'v/index.ts': OLD },
    change: (p) => p.write('v.ts', NEW),
  },
  'a new file comes ahead in paths': {
    specifier: '@v',
    tree: { 'tsconfig.json': alias('"./local/v", "./old/v"') },
    change: (p) => p.write('local/v.ts', NEW),
  },
  'an extended tsconfig changes': {
    specifier: '@v',
    tree: { 'tsconfig.json': '{"extends":["./a"]}', 'a.json': '{"extends":"./b.json"}', 'b.json': alias('"./old/v"') },
    change: (p) => p.write('b.json', alias('"./new/v"')),
  },
  'a tsconfig from a package changes': {
    specifier: '@v',
    tree: { 'tsconfig.json': '{"extends":"base"}', 'node_modules/base/tsconfig.json': alias('"../../old/v"') },
    change: (p) => p.write('node_modules/base/tsconfig.json', alias('"../../new/v"')),
  },
  'a tsconfig above the root changes': {
    specifier: '@v',
    tree: { '../tsconfig.json': alias('"./project/old/v"') },
    change: (p) => p.write('../tsconfig.json', alias('"./project/new/v"')),
  },
  'a nested tsconfig appears': {
    specifier: './lib/deep/v.ts',
    tree: { 'tsconfig.json': alias('"./old/v"'), 'lib/deep/v.ts': "export { default } from '@v'" },
    change: (p) => p.write('lib/tsconfig.json', alias('"../new/v"')),
  },
  "a nested package.json's imports change": {
    specifier: './lib/v.ts',
    tree: {
      'lib/v.ts': "export { default } from '#v'",
      'lib/package.json': '{"imports":{"#v":"./a.ts"}}',
      'lib/a.ts': OLD,
      'lib/b.ts': NEW,
    },
    change: (p) => p.write('lib/package.json', '{"imports":{"#v":"./b.ts"}}'),
  },
  "a package's exports change": {
    specifier: 'rules',
    tree: {
      'node_modules/rules/package.json': '{"exports":"./a.ts"}',
      'node_modules/rules/a.ts': OLD,
      'node_modules/rules/b.ts': NEW,
    },
    change: (p) => p.write('node_modules/rules/package.json', '{"exports":"./b.ts"}'),
  },
  'a nearer package is installed': {
    specifier: 'rules/v.ts',
    tree: { '../node_modules/rules/v.ts': OLD },
    change: (p) => p.write('node_modules/rules/v.ts', NEW),
  },
};

describe.each(Object.entries(CASES))('when %s', (_, { specifier, tree, links = {}, change }) => {
  function prepare(): Project {
    const p = project({ 'old/v.ts': OLD, 'new/v.ts': NEW, ...tree }, writing(`import value from '${specifier}'`));
    for (const [name, target] of Object.entries(links)) link(p, name, target);
    return p;
  }

  test('the next build and a watcher follow', async () => {
    const [built, watched] = [prepare(), prepare()];
    const [watcher] = await Promise.all([watching(watched), built.build()]);
    expect([built.read('out'), watched.read('out'), built.exists(COMPILED)]).toEqual(['old', 'old', true]);
    change(built);
    change(watched);
    await built.build();
    expect(built.read('out')).toBe('new');
    await watcher.settles('out', 'new');
  });
});

test('a watcher sees a new file that a computed import takes in', async () => {
  const prelude =
    "const name = 'b'; let value = 'old'; try { value = (await import(`./v/${name}.ts`)).default } catch {}";
  const p = project({ 'v/a.ts': OLD }, writing(prelude));
  const watcher = await watching(p);
  expect(p.read('out')).toBe('old');
  p.write('v/b.ts', NEW);
  await watcher.settles('out', 'new');
});

test('a function step reruns when an import leads to another of the same sources', async () => {
  const p = project(
    { 'a.ts': OLD, 'b.ts': NEW },
    `import { writeFileSync } from 'node:fs'; import './a.ts'; import './b.ts'; import value from './v.ts';
     chain().call(({ output }) => writeFileSync(output, value)).to('out');`,
  );
  link(p, 'v.ts', 'a.ts');
  await p.build();
  link(p, 'v.ts', 'b.ts');
  await p.build();
  expect(p.read('out')).toBe('new');
});

test('the compiled script is reused, but not under -B', async () => {
  const p = project({ 'v.ts': OLD, 'tsconfig.json': alias('"./v"') }, writing("import value from '@v'"));
  await p.build();
  const [header, json] = p.read(COMPILED).split('\n');
  const compiled = JSON.parse(json);
  const altered = JSON.stringify({ ...compiled, code: compiled.code.replace('"old"', '"saved"') });
  await p.write(COMPILED, `${header.split(' ')[0]} ${checksumText(altered)}\n${altered}`).build('out');
  expect(p.read('out')).toBe('saved');
  await p.build('-B');
  expect(p.read('out')).toBe('old');
});
