import fc from 'fast-check';
import * as api from 'tsbuild';
import { expect, test } from 'vitest';
import { loadEngine } from '../engine.ts';
import { playInLanes } from '../lanes.ts';
import { SEED } from '../settings.ts';
import { checkHistory, Tally } from './check.ts';
import { historyWithMaps } from './history.ts';
import { checkWatched } from './watched.ts';

/** Declares the model's tests of `glob().map()`. Such histories are slow, so each test plays a part of `histories`. */
export function testMaps(histories: number): void {
  test('where maps declare chains, a build equals a clean one and runs only what has cause', {
    timeout: 0,
  }, async () => {
    const tally = new Tally();
    await playInLanes(historyWithMaps, (each) => checkHistory(api, each, tally), histories / 10);
    expect(tally.mapped).toBeGreaterThan(histories / 2);
  });

  test('the same holds with a cache', { timeout: 0 }, async () => {
    const tally = new Tally();
    await playInLanes(historyWithMaps, (each) => checkHistory(api, each, tally, true), histories / 15);
    expect(tally.restored).toBeGreaterThan(0);
  });

  test('a watcher comes to the outputs of a clean build', { timeout: 0 }, async () => {
    const [engine, tally] = [await loadEngine(), new Tally()];
    // One at a time, since a watcher has the process to itself whenever it evaluates its script.
    const property = fc.asyncProperty(historyWithMaps, (each) => checkWatched(engine, each, tally));
    await fc.assert(property, { seed: SEED, numRuns: Math.ceil(histories / 20), endOnFailure: true });
    expect(tally.mapped).toBeGreaterThan(0);
  });
}
