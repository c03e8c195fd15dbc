import * as api from 'tsbuild';
import { expect, test } from 'vitest';
import { checkHistory, Tally } from './graphs/check.ts';
import { history } from './graphs/history.ts';
import { playInLanes } from './lanes.ts';
import { HISTORIES, SEED } from './settings.ts';

test('after any history, a build equals a clean one and runs only what has cause', { timeout: 0 }, async () => {
  const tally = new Tally();
  await playInLanes(history, (each) => checkHistory(api, each, tally));
  if (process.env.PROPERTY_HISTORIES) console.log(`seed ${SEED}`, tally);
  for (const count of [tally.ran, tally.spared, tally.mishaps * 4]) expect(count).toBeGreaterThan(HISTORIES);
});
