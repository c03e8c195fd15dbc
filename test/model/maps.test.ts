import fc from 'fast-check';
import * as api from 'tsbuild';
import { expect, test } from 'vitest';
import { loadEngine } from './engine.ts';
import { checkHistory, Tally } from './graphs/check.ts';
import { historyWithMaps } from './graphs/history.ts';
import { checkWatched } from './graphs/watched.ts';
import { playInLanes } from './lanes.ts';
import { HISTORIES, SEED } from './settings.ts';

test('where maps declare chains, a build equals a clean one and runs only what has cause', { timeout: 0 }, async () => {
  const tally = new Tally();
  await playInLanes(historyWithMaps, (each) => checkHistory(api, each, tally), HISTORIES / 10);
  expect(tally.mapped).toBeGreaterThan(HISTORIES / 2);
});

test('the same holds with a cache', { timeout: 0 }, async () => {
  const tally = new Tally();
  await playInLanes(historyWithMaps, (each) => checkHistory(api, each, tally, true), HISTORIES / 15);
  expect(tally.restored).toBeGreaterThan(0);
});

test('a watcher comes to the outputs of a clean build', { timeout: 0 }, async () => {
  const [engine, tally] = [await loadEngine(), new Tally()];
  // One at a time, since a watcher has the process to itself whenever it evaluates its script.
  const property = fc.asyncProperty(historyWithMaps, (each) => checkWatched(engine, each, tally));
  await fc.assert(property, { seed: SEED, numRuns: Math.ceil(HISTORIES / 20), endOnFailure: true });
  expect(tally.mapped).toBeGreaterThan(0);
});
