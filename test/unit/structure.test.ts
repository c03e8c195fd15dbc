import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { REPOSITORY } from '../support/index.ts';

const SRC = join(REPOSITORY, 'src');
const read = (name) => readFileSync(join(SRC, name), 'utf8');

const FILES = readdirSync(SRC, { recursive: true })
  .map((name) => name.replaceAll('\\', '/'))
  .filter((name) => name.endsWith('.ts'));

/** Every import of another source file: static or dynamic, of values or of types. */
const importsIn = (name, text) =>
  [...text.matchAll(/(?:from |import\(?\s*)'(\.[^']+)'/g)].map(([, path]) => posix.join(name, '..', path));
const IMPORTS = new Map(FILES.map((name) => [name, importsIn(name, read(name))]));

/** The rows of the table of folders in the manual, then the entry points. */
const LAYERS = [
  ...readFileSync(join(REPOSITORY, 'docs/architecture.md'), 'utf8')
    .split('## The folders')[1]
    .split('\n## ')[0]
    .matchAll(/^\| (`[^|]+)\|/gm),
]
  .map(([, cell]) => cell.match(/\w+/g))
  .concat([['index.ts', 'testing.ts'], ['npm'], ['cli'], ['server', 'client'], ['main.ts']]);

function findCircle(imports) {
  const done = new Set();
  const visit = (name, path) => {
    if (path.includes(name)) return [...path.slice(path.indexOf(name)), name];
    if (done.has(name)) return undefined;
    done.add(name);
    return (imports.get(name) ?? []).reduce((found, next) => found ?? visit(next, [...path, name]), undefined);
  };
  return [...imports.keys()].reduce((found, name) => found ?? visit(name, []), undefined);
}

test('a folder imports only from the rows above its own', () => {
  const folder = (name) => name.split('/')[0];
  const layer = (name) => LAYERS.findIndex((row) => row.includes(folder(name)));
  expect(FILES.filter((name) => layer(name) < 0)).toEqual([]);
  const upwards = [...IMPORTS].flatMap(([name, targets]) =>
    targets.filter((to) => folder(to) !== folder(name) && layer(to) >= layer(name)).map((to) => `${name} → ${to}`),
  );
  expect(upwards).toEqual([]);
});

test('tsbuild/npm is written on the public API alone', () => {
  const used = [...IMPORTS].flatMap(([name, targets]) => (name.startsWith('npm/') ? targets : []));
  expect([...new Set(used.filter((to) => !to.startsWith('npm/')))]).toEqual(['index.ts']);
});

test('imports have no circle', () => {
  expect(findCircle(IMPORTS)).toBeUndefined();
});

test('a circle that a type import closes would be seen', () => {
  const added = importsIn('fs/digest.ts', "import type { File } from './file.ts';");
  expect(findCircle(new Map([...IMPORTS, ['fs/digest.ts', added]]))).toContain('fs/digest.ts');
});

test('only os asks which system this is, and nothing reaches into Node', () => {
  const matching = (pattern) => FILES.filter((name) => pattern.test(read(name)));
  expect(matching(/process\.platform|['`]\/proc\//).filter((name) => !name.startsWith('os/'))).toEqual([]);
  expect(matching(/process\.binding|setFlagsFromString|\._compile\b|process\.chdir =/)).toEqual([]);
});

test.each([
  [
    'index.ts',
    `BuildContext BuildError BuildEvent BuildOptions BuildResult CacheOptions Chain ChainOptions Command
    CommandOptions ConfigureOptions ContainerOptions CurrentScript Env ExecResult Executable ExecutableOptions ExecuteOptions Exit FailureKind
    Files Glob Machine MachineError Mapped MatchOptions Optional Outputs Package Pool Reason RunOptions ScriptError ServeOptions
    SlurmOptions SshOptions StageResult StepContext StepError StepFunction StepHandle StepInfo StepOptions Temp
    Totals append build chain cmd configure container currentScript executable execute files glob local optional pipe pool prepend slurm ssh temp
    untracked wrap`,
  ],
  ['testing.ts', 'FakeCall FakeMachine FakeMatcher FakeReply fakeMachine'],
])('%s exports what was promised, and no more', (name, promised) => {
  const lists = /^export (?:type )?\{([^}]*)\}/gm;
  const exported = [...read(name).matchAll(lists)].flatMap(([, list]) => list.replaceAll('type ', '').match(/\w+/g));
  expect(exported.sort()).toEqual(promised.split(/\s+/));
  expect(read(name).replace(lists, '')).not.toMatch(/^export/m);
});
