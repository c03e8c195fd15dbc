import fc from 'fast-check';
import * as api from 'tsbuild';
import { expect, test } from 'vitest';
import { checkHistory, Tally } from './model/check.ts';
import { history } from './model/history.ts';
import { HISTORIES, SEED } from './settings.ts';

/** Builds wait for the file system's clock to tick, so several histories take turns in this one process. */
const LANES = 4;

test('after any history, a build equals a clean one and runs only what has cause', { timeout: 0 }, async () => {
  const tally = new Tally();
  const property = fc.asyncProperty(history, (each) => checkHistory(api, each, tally));
  const lanes = Array.from({ length: LANES }, (_, lane) =>
    fc.assert(property, { seed: SEED * LANES + lane, numRuns: Math.ceil(HISTORIES / LANES) }),
  );
  // The other lanes go on after a failure, so it is told at once.
  await Promise.all(lanes.map((lane) => lane.catch((error) => console.error(error))));
  await Promise.all(lanes);
  if (process.env.PROPERTY_HISTORIES) console.log(`seed ${SEED}`, tally);
  for (const count of [tally.ran, tally.spared, tally.mishaps * 4]) expect(count).toBeGreaterThan(HISTORIES);
});
