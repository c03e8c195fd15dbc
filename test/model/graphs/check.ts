import assert from 'node:assert/strict';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { choose } from '../arbitraries.ts';
import type { Api } from '../engine.ts';
import type { History, Round } from './history.ts';
import { type Chain, layOut } from './layout.ts';
import { Ledger, type Verdict } from './ledger.ts';
import { predict, type Unit } from './oracle.ts';
import { Session } from './session.ts';
import { World } from './world.ts';

const CALM: Round = { changes: [], target: undefined, jobs: 2, keepGoing: true, dryRunFirst: false, mishap: undefined };

/** How much the histories exercised, so that a test can tell that they are not trivial. */
export class Tally {
  histories = 0;
  builds = 0;
  ran = 0;
  spared = 0;
  mishaps = 0;
  mapped = 0;
  /** The steps of maps' chains that came from the cache. */
  restored = 0;
}

/** Plays a history, and throws at the first build that breaks the property. */
export async function checkHistory(api: Api, { chains, rounds }: History, tally = new Tally(), cached = false) {
  const world = new World(chains);
  const cache = cached ? { dir: world.cache } : undefined;
  const ledger = new Ledger(world);
  try {
    for (const [index, round] of [...rounds, CALM].entries()) {
      for (const change of round.changes) world.apply(change);
      await checkRound(api, world, ledger, round, tally, { cache, twice: true }).catch((error) => {
        error.message = `in round ${index}: ${error.message}`;
        throw error;
      });
    }
    // A fresh checkout with the cache, and then a true clean build, which holds the oracle itself to account.
    for (const each of new Set([cache, undefined])) {
      for (const folder of ['out', 'made', '.tsbuild']) rmSync(world.path(folder), { recursive: true, force: true });
      await checkRound(api, world, new Ledger(world), CALM, tally, { cache: each, twice: false });
    }
    tally.histories++;
  } finally {
    world.dispose();
  }
}

/** The chains that the script and its maps now declare, and what a clean build of them comes to. */
export function expected(world: World): { chains: Chain[]; units: Unit[] } {
  const { sources } = world;
  const chains = layOut(world.specs, [...sources.keys()].sort(), (some) =>
    predict(some, sources).flatMap((unit) => [...unit.files.keys()]),
  );
  return { chains, units: predict(chains, sources) };
}

interface Manner {
  readonly cache: { readonly dir: string } | undefined;
  /** A second build follows, which must run nothing. */
  readonly twice: boolean;
}

async function checkRound(api: Api, world: World, ledger: Ledger, round: Round, tally: Tally, manner: Manner) {
  const { chains, units } = expected(world);
  const { cache, twice } = manner;
  world.discardDamaged((name) => units.some((unit) => unit.files.has(name) && !unit.fails));
  const target = round.target === undefined ? undefined : (choose(chains, round.target) as Chain).name;
  const wanted = units.filter((unit) => target === undefined || unit.chain === target);
  const options = {
    targets: target === undefined ? [] : [target],
    jobs: round.jobs,
    keepGoing: round.keepGoing,
    cache,
  };
  const verdicts = ledger.verdicts(units);

  const dry = round.dryRunFirst && (await new Session(api, world, chains).build({ ...options, dryRun: true }));
  const session = await new Session(api, world, chains, round.mishap).build(options);
  const edited = session.struck && round.mishap?.kind === 'edit';
  ledger.note(session, verdicts, edited);
  tally.builds++;
  tally.ran += session.passed.size;
  tally.mishaps += Number(session.struck);
  for (const half of session.halves) assert(!isHalf(half), `half of ${half} stays`);
  for (const [name, { text }] of world.sources) assert.equal(readFileSync(world.path(name), 'utf8'), text);
  if (edited) return;

  checkCauses(session, verdicts);
  const mapped = new Set(chains.flatMap((chain) => (chain.mapped ? chain.steps.map(({ id }) => id) : [])));
  tally.mapped += [...session.passed].filter((id) => mapped.has(id)).length;
  tally.restored += [...session.restored].filter((id) => mapped.has(id)).length;
  // A dry run cannot know the chains for files that are yet to be made.
  if (dry)
    for (const [id, why] of session.started) assert(dry.started.has(id) || mapped.has(id), `-n left out ${id}: ${why}`);
  if (session.struck || wanted.some((unit) => unit.fails)) return assert(session.error, 'the build should have failed');
  if (session.error && units.some((unit) => unit.fails)) return;
  assert.ifError(session.error);
  checkOutputs(world, wanted, units);
  for (const unit of wanted) {
    const ran = unit.steps.every(({ id }) => session.passed.has(id));
    assert(ran || verdicts.get(unit) !== 'must run', `${unit.key} had cause to run, and did not`);
    tally.spared += Number(!ran);
  }
  if (!twice) return;
  const second = await new Session(api, world, chains).build(options);
  assert.ifError(second.error);
  assert(second.started.size === 0, `a second build ran ${[...second.started].join('; ')}`);
}

const isHalf = (path: string): boolean => existsSync(path) && readFileSync(path).length % 8 !== 0;

function checkCauses(session: Session, verdicts: ReadonlyMap<Unit, Verdict>): void {
  for (const [{ steps }, verdict] of verdicts) {
    for (const { id } of verdict === 'must not run' ? steps : []) {
      assert(!session.started.has(id), `${id} ran without cause: ${session.started.get(id)}`);
    }
  }
}

export function checkOutputs(world: World, wanted: readonly Unit[], all: readonly Unit[]): void {
  for (const { files, steps } of wanted) {
    for (const [name, text] of files) {
      const found = existsSync(world.path(name)) ? readFileSync(world.path(name), 'utf8') : 'missing';
      assert(found === text, `${name} is ${found}, and a clean build's is ${text}`);
    }
    for (const { output = '' } of steps.filter((step) => step.writes === 'folder')) {
      // Other chains' old files may lie in an area, and stay until something would read them.
      const members = world.list(output).filter((name) => /^\/(sub\/)?m\d/.test(name.slice(output.length)));
      const stray = members.find((name) => !all.some((unit) => unit.files.has(name)));
      assert(stray === undefined, `${stray} stays, and a clean build has none`);
    }
  }
}
