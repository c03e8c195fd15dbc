import fc from 'fast-check';
import { HISTORIES, SEED } from './settings.ts';

/** Builds wait for the file system's clock to tick, so several histories take turns in this one process. */
const LANES = 4;

/** Checks `count` histories, and rejects with the shortest form of one that fails. */
export async function playInLanes<History>(
  history: fc.Arbitrary<History>,
  check: (each: History) => Promise<void>,
  count = HISTORIES,
) {
  const property = fc.asyncProperty(history, check);
  const lanes = Array.from({ length: LANES }, (_, lane) =>
    fc.assert(property, { seed: SEED * LANES + lane, numRuns: Math.ceil(count / LANES) }),
  );
  // The other lanes go on after a failure, so it is told at once.
  await Promise.all(lanes.map((lane) => lane.catch((error) => console.error(error))));
  await Promise.all(lanes);
}
