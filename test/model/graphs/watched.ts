import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { until } from '../../support/until.ts';
import { type Engine, WATCHED_SCRIPT } from '../engine.ts';
import { checkOutputs, expected, type Tally } from './check.ts';
import type { History } from './history.ts';
import type { Chain } from './layout.ts';
import { Session } from './session.ts';
import { World } from './world.ts';

/** The script's text. It leaves out what only a map's matches decide, so a change to those evaluates nothing. */
function scriptOf(world: World, chains: readonly Chain[]): string {
  const declared = chains.filter((chain) => !chain.mapped);
  const facts = JSON.stringify([world.specs, declared], (key, value) => (key === 'outputs' ? undefined : value));
  return `globalThis.modelScript(${facts});\n`;
}

/** Plays a history under one watcher, which must come to a clean build's outputs after each round's changes. */
export async function checkWatched(engine: Engine, { chains, rounds }: History, tally: Tally): Promise<void> {
  const world = new World(chains);
  const session = new Session(engine.api, world, expected(world).chains);
  const log: string[] = [];
  let script = scriptOf(world, session.chains);
  let idle = false;
  let failing: readonly string[] = [];
  const ended = session.watch(engine, rounds[0]?.jobs ?? 1, (event) => {
    if (event.type === 'watch-idle') idle = true;
    else if (event.type === 'build-start' || event.type === 'watch-change') idle = false;
    else if (event.type === 'build-end') failing = event.failing;
    else if (event.type === 'failure') log.push(`error: ${event.error.message}`);
    else if (event.type === 'message') log.push(event.text);
    else if (event.type === 'step-start') log.push(`${event.step.step} starts: ${event.reason.text}`);
  });
  try {
    await until(() => idle);
    for (const { changes } of [{ changes: [] }, ...rounds]) {
      log.push(JSON.stringify(changes));
      for (const change of changes) if (change.kind !== 'move root') world.apply(change);
      const { chains, units } = expected(world);
      world.discardDamaged((name) => units.some((unit) => unit.files.has(name) && !unit.fails));
      session.chains = chains;
      if (script !== scriptOf(world, chains)) {
        script = scriptOf(world, chains);
        writeFileSync(world.path(WATCHED_SCRIPT), script);
      }
      let fault: unknown;
      const isRight = (): boolean => {
        try {
          assert(idle, 'the watcher is still at work');
          if (units.some((unit) => unit.fails)) assert(failing.length > 0, 'the build should have failed');
          else {
            assert.deepEqual(failing, []);
            checkOutputs(world, units, units);
          }
          return true;
        } catch (error) {
          fault = error;
          return false;
        }
      };
      await until(isRight, () => `a right build: ${fault}\n${log.join('\n')}`);
      tally.mapped += chains.filter(({ mapped, steps }) => mapped && session.passed.has(steps[0]?.id ?? '')).length;
      session.passed.clear();
    }
    for (const [name, { text }] of world.sources) assert.equal(readFileSync(world.path(name), 'utf8'), text);
  } finally {
    session.stop();
    await ended;
    world.dispose();
  }
}
