import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import type { History, Round, Save } from './history.ts';
import { isUsers } from './ledger.ts';
import { type Plan, Session } from './session.ts';
import type { Tool } from './tool.ts';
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
  killed = 0;
  skipped = 0;
  cameBack = 0;
  /** How often a result was found in the trash, and not at its path. */
  foundInTrash = 0;
  ran = 0;
  restored = 0;
  midStepSaves = 0;
  keptStates = 0;
}

/** Plays a history, and throws as soon as a promise is broken. The message tells all that led there. */
export async function checkHistory(command: string, history: History, tally = new Tally()): Promise<void> {
  const world = new World(history);
  const referee = new Referee(command, world, history.cache, tally);
  try {
    await world.open();
    for (const [index, round] of history.rounds.entries())
      await referee.round(round, index === history.rounds.length - 1);
    tally.histories++;
  } catch (error) {
    if (error instanceof Error) error.message += `\n\nafter:\n${world.log.join('\n')}`;
    throw error;
  } finally {
    world.dispose();
  }
}

class Referee {
  constructor(
    private readonly command: string,
    private readonly world: World,
    private readonly cache: boolean,
    private readonly tally: Tally,
  ) {}

  async round({ changes, watch, ...plan }: Round, last: boolean): Promise<void> {
    const { world } = this;
    for (const change of changes) {
      if ('time' in change) world.apply(change);
      else if (change.kind === 'change flag') world.changeFlag(change.chain, change.pick);
      else if (change.kind === 'typo') await this.buildAndUndo(world.makeTypo(change.chain));
      else if (change.kind === 'stash source') await this.buildAndUndo(world.stashSource());
      else if (change.kind === 'drop chain') world.toggleChain(change.chain);
      else if (change.kind === 'unplug') world.toggleDrive();
      else if (change.kind === 'change mode') world.toggleMode();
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
      assert(tries < 4, 'the build never settles');
      settled = await this.build({});
    }
  }

  /** Says whether nothing disturbed it. All must then be up to date. */
  private async build(plan: Omit<Plan, 'cache'>): Promise<boolean> {
    const { world } = this;
    const { changes, stale } = world;
    const session = await this.session(plan).play('build');
    this.tally.builds++;
    if (session.killed) {
      this.tally.killed++;
      assert((await this.session({}).play('recover')).passed, 'the build after a killed one fails');
    }
    this.checkSession(session);
    if (session.cutShort) assert(!session.passed, 'the build should have failed');
    if (!session.passed && !world.disk.has('drive') && session.output.includes('it is a link that leads nowhere'))
      world.toggleDrive();
    if (session.cutShort || world.changes > changes) return this.unsettled();
    assert(session.passed, 'the build fails');
    for (const tool of stale || plan.force ? [] : session.started) {
      assert(tool.kind === 'read', `${tool.name} ran without cause`);
    }
    const [difference] = this.differences();
    assert(difference === undefined, difference);
    world.settle();
    for (const tool of session.started) if (tool.state !== undefined) world.stateDue.set(tool, 'kept');
    if (session.started.size === 0) return true;
    const second = await this.session({}).play('build');
    this.checkSession(second);
    assert(second.passed, 'a second build fails');
    for (const tool of second.started) assert.fail(`a second build ran ${tool.name}`);
    return true;
  }

  private async buildAndUndo(undo: () => void): Promise<void> {
    await this.build({});
    undo();
  }

  private async clean(): Promise<void> {
    const { world } = this;
    world.results.clean();
    const session = await this.session({}).play('clean');
    this.tally.cleans++;
    this.checkSession(session);
    assert(session.passed, '--clean fails');
    const cleaned = world.tools.filter((tool) => !tool.precious && !tool.keepsOld && !world.mayLookConsumed);
    for (const tool of cleaned.filter((each) => world.active.includes(each))) {
      const recorded = world.stateDue.get(tool) === 'kept' && tool.state !== undefined;
      assert(!recorded || !world.disk.has(String(tool.state)), `${tool.state} stays after --clean`);
      const left = tool.fillsFolder ? world.members(tool).find((name) => this.isIntactProduct(name)) : undefined;
      assert(left === undefined, `${left} stays after --clean`);
    }
    if (world.mayLookConsumed) world.stateDue.clear();
    world.forgetRecords('  (cleaned)', cleaned);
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
        assert(!ended, 'the watcher has ended');
        const [difference] = session.idle ? this.differences() : ['it is still at work'];
        if (difference === undefined) return;
        assert(Date.now() < deadline, `the watcher never catches up: ${difference}`);
      }
    };
    try {
      await caughtUp();
      for (const save of saves) {
        session.save(save, false);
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
    return this.unsettled();
  }

  private unsettled(): false {
    this.world.note('  (unsettled)');
    return false;
  }

  private session(plan: Omit<Plan, 'cache'>): Session {
    this.world.loosenUnmade();
    return new Session(this.command, this.world, { ...plan, cache: this.cache });
  }

  /** What holds however a session ended. */
  private checkSession({ faults, standing, output, counts, cutShort }: Session): void {
    this.world.ledger.check();
    this.tally.foundInTrash += this.world.results.check();
    for (const fault of faults) assert.fail(fault);
    for (const folder of standing) {
      assert(output.includes(`finds the folder ${folder}`), `${folder} stands as its step starts, with no warning`);
    }
    for (const name of Object.keys(counts) as (keyof typeof counts)[]) this.tally[name] += counts[name];
    this.tally.cutShort += Number(cutShort);
  }

  private isIntactProduct(name: string): boolean {
    return this.world.ledger.isProduct(name) && !isUsers(this.world.disk.read(name));
  }

  /** How the outputs differ from a clean build's. */
  private *differences(): Generator<string> {
    const { disk, active, mode, obstructed } = this.world;
    for (const tool of active.filter((each) => !obstructed.has(each) && (each.kind !== 'far' || disk.has('drive')))) {
      const expected = tool.expected(disk, mode);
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
    if (tool.keepsOutput || tool.keepsOld) return [];
    const members = this.world.members(tool).filter((name) => tool.kind === 'copy' || tool.products.includes(name));
    return tool.fillsFolder ? members.filter((name) => this.isIntactProduct(name)) : members;
  }
}
