import { AssertionError } from 'node:assert';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { build, type Plugin } from 'esbuild';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { CACHE, REPOSITORY } from '../support/paths.ts';
import { checkHistory } from './model/check.ts';
import { history } from './model/history.ts';
import type { Api } from './model/session.ts';

/** What goes wrong, in which file of src/planner, and the text that is replaced to that end. */
const MUTATIONS = [
  ['ignores the command', 'staleness', 'command !== record.command', 'false'],
  ['ignores what depfiles name', 'staleness', 'i < discoveredEnd; i++', 'i < inputsEnd; i++'],
  ['ignores outputs', 'staleness', 'sameOutput(record, i, file, amend)', 'true'],
  ['trusts a step that failed', 'staleness', 'return change ?? (record.outcome', 'return change && (record.outcome'],
  ['ignores the mtime of a source', 'stamps', 'numbers[at + MTIME] !== file.mtime && !file.generated', 'false'],
  ['trusts an equal mtime', 'stamps', 'numbers[at + IDENTITY] === file.settledIdentity', 'true'],
  ['never stops a rebuild early', 'stamps', ' && !file.generated', ''],
  ['ignores variables', 'describe', "line('env', env.signature)", "''"],
  ['does not look into directories', 'inputs', 'file.look().size === FOLDER', 'false'],
  ['leaves old outputs for globs to find', 'leftovers', 'files: [...going]', 'files: []'],
];

/** The library, bundled from the sources with one of them altered on the way. */
async function mutant(file: string, from: string, to: string): Promise<Api> {
  const source = readFileSync(join(REPOSITORY, `src/planner/${file}.ts`), 'utf8');
  expect(source).toContain(from);
  const plugin: Plugin = {
    name: 'mutation',
    setup: ({ onLoad }) =>
      onLoad({ filter: new RegExp(`planner/${file}\\.ts$`) }, () => ({
        contents: source.replace(from, to),
        loader: 'ts',
      })),
  };
  // Inside the repository, from where the packages can be found.
  mkdirSync(CACHE, { recursive: true });
  const outfile = join(CACHE, `mutant-${crypto.randomUUID()}.cjs`);
  onTestFinished(() => rmSync(outfile, { force: true }));
  await build({
    entryPoints: [join(REPOSITORY, 'src/index.ts')],
    outfile,
    bundle: true,
    platform: 'node',
    packages: 'external',
    define: { __VERSION__: '"0.0.0"', __BUILD_ID__: '"mutant"' },
    plugins: [plugin],
  });
  return createRequire(import.meta.url)(outfile);
}

const play = (api: Api, numRuns: number) =>
  fc.check(
    fc.asyncProperty(history, (each) => checkHistory(api, each)),
    { seed: 1, numRuns, endOnFailure: true },
  );

test('a copy with a harmless change passes', async () => {
  expect((await play(await mutant('stamps', 'const [MTIME', 'let [MTIME'), 10)).errorInstance).toBeNull();
});

test.each(MUTATIONS)('the property catches a planner that %s', { timeout: 600_000 }, async (_, file, from, to) => {
  const { errorInstance } = await play(await mutant(file, from, to), 500);
  expect(errorInstance).toBeInstanceOf(AssertionError);
  expect(String(errorInstance)).toMatch(/cause|clean build|second build|should have failed/);
});
