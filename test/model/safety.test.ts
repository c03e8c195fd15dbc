import { expect, test } from 'vitest';
import { playInLanes } from './lanes.ts';
import { checkHistory, Tally } from './safety/check.ts';
import { buildCommand } from './safety/command.ts';
import { histories } from './safety/history.ts';
import { HISTORIES, SEED } from './settings.ts';

/** Each history starts the real command several times, so an ordinary run plays few. */
const COUNT = process.env.PROPERTY_HISTORIES ? HISTORIES : 60;

test('with awkward tools and a restless user, nothing is lost and builds equal clean ones', {
  timeout: 0,
}, async () => {
  const command = buildCommand();
  const tally = new Tally();
  await playInLanes(histories(), (each) => checkHistory(command, each, tally), COUNT);
  if (process.env.PROPERTY_HISTORIES) console.log(`seed ${SEED}`, tally);
  // A file comes back from the trash in about one history of a hundred.
  const counts = Object.entries(tally).filter(([name]) => name !== 'cameBack' || COUNT >= 1000);
  for (const [name, count] of counts) expect(count, name).toBeGreaterThan(COUNT / 500);
});
