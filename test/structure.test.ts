import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { REPOSITORY } from './support/index.ts';

const SRC = join(REPOSITORY, 'src');
const read = (name) => readFileSync(join(SRC, name), 'utf8');
const sources = readdirSync(SRC, { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.ts'));
const partOf = (name) => name.split('/')[0];

/** A part may import values only from the layers before its own. */
const LAYERS = [
  ['errors', 'events', 'version.ts'],
  ['disk'],
  ['script'],
  ['machine', 'loader'],
  ['graph', 'records', 'reporters'],
  ['planner'],
  ['cache'],
  ['scheduler'],
  ['library', 'audit'],
  ['watch', 'index.ts', 'testing.ts'],
  ['cli'],
];
const layerOf = (name) => LAYERS.findIndex((parts) => parts.includes(partOf(name)));

const EXCEPTIONS = [
  // The cache must see a task's inputs exactly as a job does.
  'cache/cache.ts -> scheduler/job/reading.ts',
  'cache/eligibility.ts -> scheduler/job/depfiles.ts',
  // A script that imports 'tsbuild' gets the running copy.
  'library/own-modules.ts -> index.ts',
  'library/own-modules.ts -> testing.ts',
];

const VALUE_IMPORT = /(?:^(?:import|export) (?!type )[^;]*?from |import\(|require\()'(\.[^']*)'/gm;

test('imports point one way', () => {
  expect(sources.filter((name) => layerOf(name) < 0)).toEqual([]);
  const backward = sources.flatMap((name) =>
    [...read(name).matchAll(VALUE_IMPORT)]
      .map(([, path]) => join(dirname(name), path))
      .filter((target) => partOf(target) !== partOf(name) && layerOf(target) >= layerOf(name))
      .map((target) => `${name} -> ${target}`),
  );
  expect(backward.sort()).toEqual(EXCEPTIONS);
});

test.each([
  [
    'index.ts',
    `BuildContext BuildError BuildEvent BuildOptions BuildResult CacheOptions Chain ChainOptions Command
    CommandOptions ContainerOptions Env ExecResult Executable ExecutableOptions ExecuteOptions Exit FailureKind
    Files Glob Machine MachineError MatchOptions Optional Outputs Pool Reason RunOptions ScriptError ServeOptions
    SlurmOptions SshOptions StageResult StepContext StepError StepFunction StepHandle StepInfo StepOptions Temp
    Totals append build chain cmd container executable execute files glob local optional pipe pool prepend slurm ssh temp
    wrap`,
  ],
  ['testing.ts', 'FakeCall FakeMachine FakeMatcher FakeReply fakeMachine'],
])('%s exports what was promised, and no more', (name, promised) => {
  const lists = /^export (?:type )?\{([^}]*)\}/gm;
  const exported = [...read(name).matchAll(lists)].flatMap(([, list]) => list.replaceAll('type ', '').match(/\w+/g));
  expect(exported.sort()).toEqual(promised.split(/\s+/));
  expect(read(name).replace(lists, '')).not.toMatch(/^export/m);
});
