import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import type { Engine } from '../engine.ts';
import type { History, Round, Save } from './history.ts';
import { isUsers } from './ledger.ts';
import { type Plan, Session } from './session.ts';
import type { Tool } from './tools.ts';
import { World } from './world.ts';

/** A watcher that has not caught up by then never will. */
const PATIENCE_MS = 20_000;

/** How much the histories exercised, so that a test can tell that they are not trivial. */
export class Tally {
  histories = 0;
  builds = 0;
  cleans = 0;
  watchers = 0;
  lostRecords = 0;
  cutShort = 0;
  ran = 0;
  restored = 0;
  midStepSaves = 0;
  keptStates = 0;
}

/** Plays a history, and throws as soon as a promise is broken. The message tells all that led there. */
export async function checkHistory(engine: Engine, history: History, tally = new Tally()): Promise<void> {
  const world = new World(history);
  const referee = new Referee(engine, world, history.cache, tally);
  try {
    for (const [index, round] of history.rounds.entries())
      await referee.round(round, index === history.rounds.length - 1);
    tally.histories++;
  } catch (error) {
    if (error instanceof Error) error.message += `\n\nafter:\n${world.log.join('\n')}`;
    throw error;
  } finally {
    world.disk.dispose();
  }
}

class Referee {
  constructor(
    private readonly engine: Engine,
    private readonly world: World,
    private readonly cache: boolean,
    private readonly tally: Tally,
  ) {}

  async round({ changes, watch, ...plan }: Round, last: boolean): Promise<void> {
    const { world } = this;
    for (const change of changes) {
      if ('time' in change) world.apply(change);
      else if (change.kind === 'change flag') world.changeFlag(change.chain, change.pick);
      else if (change.kind === 'clean') await this.clean();
      else {
        world.loseRecords(change.kind === 'lose .tsbuild');
        this.tally.lostRecords++;
      }
    }
    let settled = watch ? await this.watch(watch, plan) : await this.build(plan);
    // The formatter's own writes call for a build more. After a mishap, the next round starts from what that left.
    const mustSettle = last || watch !== undefined || plan.mishap === undefined;
    for (let tries = 0; !settled && mustSettle; tries++) {
      assert(tries < 3, 'the build never settles');
      settled = await this.build({});
    }
  }

  /** Says whether nothing disturbed it. All must then be up to date. */
  private async build(plan: Omit<Plan, 'cache'>): Promise<boolean> {
    const { world } = this;
    const { changes, stale } = world;
    const session = await this.session(plan).play('build');
    this.tally.builds++;
    this.checkSession(session);
    if (session.cutShort) assert(session.error, 'the build should have failed');
    if (session.cutShort || world.changes > changes) return this.unsettled();
    assert.ifError(session.error);
    for (const [tool, why] of stale || plan.force ? [] : session.started) {
      assert(tool.kind === 'read', `${tool.name} ran without cause: ${why}`);
    }
    const [difference] = this.differences();
    assert(difference === undefined, difference);
    world.settle();
    for (const tool of session.started.keys()) if (tool.state !== undefined) world.stateDue.set(tool, 'kept');
    if (session.started.size === 0) return true;
    const second = await this.session({}).play('build');
    assert.ifError(second.error);
    for (const [tool, why] of second.started) assert.fail(`a second build ran ${tool.name}: ${why}`);
    return true;
  }

  private async clean(): Promise<void> {
    const { world } = this;
    const session = await this.session({}).play('clean');
    this.tally.cleans++;
    this.checkSession(session);
    assert.ifError(session.error);
    for (const tool of world.tools) {
      const recorded = world.stateDue.get(tool) === 'kept' && tool.state !== undefined;
      assert(!recorded || !world.disk.has(String(tool.state)), `${tool.state} stays after --clean`);
      const left = tool.fillsFolder ? world.members(tool).find((name) => this.isIntactProduct(name)) : undefined;
      assert(left === undefined, `${left} stays after --clean`);
    }
    world.forgetRecords('  (cleaned)');
  }

  private async watch(saves: readonly Save[], plan: Omit<Plan, 'cache'>): Promise<false> {
    const session = this.session(plan);
    this.unsettled();
    let ended = false;
    const done = session.play('watch').finally(() => {
      ended = true;
    });
    const caughtUp = async (): Promise<void> => {
      for (const deadline = Date.now() + PATIENCE_MS; ; await setTimeout(5)) {
        assert(!ended, `the watcher ended: ${session.error}`);
        if (session.idle) this.world.ledger.check();
        const [difference] = session.idle ? this.differences() : ['it is still at work'];
        if (difference === undefined) return;
        assert(Date.now() < deadline, `the watcher never catches up: ${difference}`);
      }
    };
    try {
      await caughtUp();
      for (const save of saves) {
        session.save(save);
        // Some saves come at once, and some in the round that the one before has started.
        if (save.pick % 2 === 1) await setTimeout(save.pick);
      }
      await caughtUp();
    } finally {
      session.interrupt();
      await done;
    }
    this.tally.watchers++;
    this.checkSession(session);
    assert.ifError(session.error);
    return this.unsettled();
  }

  private unsettled(): false {
    this.world.note('  (unsettled)');
    return false;
  }

  private session(plan: Omit<Plan, 'cache'>): Session {
    return new Session(this.engine, this.world, { ...plan, cache: this.cache });
  }

  /** What holds however a session ended. */
  private checkSession({ faults, standing, warnings, counts, cutShort }: Session): void {
    this.world.ledger.check();
    for (const fault of faults) assert.fail(fault);
    for (const folder of standing) {
      assert(warnings.join().includes(folder), `${folder} stands as its step starts, with no warning`);
    }
    for (const name of Object.keys(counts) as (keyof typeof counts)[]) this.tally[name] += counts[name];
    this.tally.cutShort += Number(cutShort);
  }

  private isIntactProduct(name: string): boolean {
    return this.world.ledger.isProduct(name) && !isUsers(this.world.disk.read(name));
  }

  /** How the outputs differ from a clean build's. */
  private *differences(): Generator<string> {
    const { disk, tools, obstructed } = this.world;
    for (const tool of tools.filter((each) => !obstructed.has(each))) {
      const expected = tool.expected(disk);
      for (const [name, text] of expected) {
        const found = disk.tryRead(name) ?? 'missing';
        if (found !== text) yield `${name} is ${found}, and a clean build's is ${text}`;
      }
      for (const name of this.leftovers(tool))
        if (!expected.has(name)) yield `${name} stays, and a clean build has none`;
    }
  }

  /** The files that must go, unless the tool writes them. */
  private leftovers(tool: Tool): string[] {
    if (tool.keepsOutput) return [];
    const members = this.world.members(tool).filter((name) => tool.kind === 'copy' || tool.products.includes(name));
    return tool.fillsFolder ? members.filter((name) => this.isIntactProduct(name)) : members;
  }
}
