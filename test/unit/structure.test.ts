import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { REPOSITORY } from '../support/index.ts';

const SRC = join(REPOSITORY, 'src');
const read = (name) => readFileSync(join(SRC, name), 'utf8');

test.each([
  [
    'index.ts',
    `BuildContext BuildError BuildEvent BuildOptions BuildResult CacheOptions Chain ChainOptions Command
    CommandOptions ConfigureOptions ContainerOptions Env ExecResult Executable ExecutableOptions ExecuteOptions Exit FailureKind
    Files Glob Machine MachineError MatchOptions Optional Outputs Package Pool Reason RunOptions ScriptError ServeOptions
    SlurmOptions SshOptions StageResult StepContext StepError StepFunction StepHandle StepInfo StepOptions Temp
    Totals append build chain cmd configure container executable execute files glob local optional pipe pool prepend slurm ssh temp
    wrap`,
  ],
  ['testing.ts', 'FakeCall FakeMachine FakeMatcher FakeReply fakeMachine'],
])('%s exports what was promised, and no more', (name, promised) => {
  const lists = /^export (?:type )?\{([^}]*)\}/gm;
  const exported = [...read(name).matchAll(lists)].flatMap(([, list]) => list.replaceAll('type ', '').match(/\w+/g));
  expect(exported.sort()).toEqual(promised.split(/\s+/));
  expect(read(name).replace(lists, '')).not.toMatch(/^export/m);
});
