import { AssertionError } from 'node:assert';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { type Api, loadEngine, type Mutation } from './engine.ts';
import { checkHistory } from './graphs/check.ts';
import { history } from './graphs/history.ts';

/** What goes wrong, in which file of src/, and the text that is replaced to that end. */
const MUTATIONS = [
  ['ignores the command', 'staleness', 'if (command !== record.command)', 'if (false)'],
  ['ignores what depfiles name', 'staleness', 'i < record.discoveredCount', 'false'],
  ['ignores outputs', 'staleness', 'sameOutput(record, at, file, amend)', 'true'],
  ['trusts a step that failed', 'staleness', 'return change ?? (record.outcome', 'return change && (record.outcome'],
  ['ignores the mtime of a source', 'stamps', 'record.mtime(at) !== file.mtime && !', 'false && !'],
  ['trusts an equal mtime', 'stamps', 'record.identity(at) === file.settledIdentity', 'true'],
  ['never stops a rebuild early', 'stamps', '!file.generated && (!byContent', '(!byContent'],
  ['ignores the files that arguments name', 'planner', 'selection.wordsOf(task)', 'undefined'],
  ['ignores freshness', 'stamps', '!byContent || file.isSampled', 'true'],
  ['ignores variables', 'describe', "line('env', env.signature)", "''"],
  ['does not look into directories', 'inputs', 'file.stat().size === FOLDER', 'false'],
  ['leaves old outputs for globs to find', 'sweep', 'near.mustGo.has(file)', 'false'],
];

const mutant = async (...mutation: Mutation): Promise<Api> => (await loadEngine([mutation])).api;

const play = (api: Api, numRuns: number) =>
  fc.check(
    fc.asyncProperty(history, (each) => checkHistory(api, each)),
    { seed: 1, numRuns, endOnFailure: true },
  );

test('a copy with a harmless change passes', async () => {
  expect((await play(await mutant('stamps', 'const LARGE', 'let LARGE'), 10)).errorInstance).toBeNull();
});

test.each(MUTATIONS)('the property catches a planner that %s', { timeout: 600_000 }, async (_, file, from, to) => {
  const { errorInstance } = await play(await mutant(file, from, to), 500);
  expect(errorInstance).toBeInstanceOf(AssertionError);
  expect(String(errorInstance)).toMatch(/cause|clean build|second build|should have failed/);
});
