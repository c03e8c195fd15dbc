import { choose } from '../arbitraries.ts';
import { Disk } from './disk.ts';
import type { History, Save } from './history.ts';
import { Ledger } from './ledger.ts';
import { PROGRAM, SOURCES, type Tool, toolsOf } from './tools.ts';

const HAND_WRITTEN = ['hand.js', 'hand.js', 'sub/hand.js', 'notes/hand.js'];
const HOUR = 3600;

/** What a build that is under way lets the user do. */
export interface Activity {
  /** Whether one of the chain's steps may be running, or its outputs being restored. */
  isBusy(tool: Tool): boolean;
  /** The tool in whose turn the user acts, and what that is sure to overwrite afterwards. */
  readonly paused?: { readonly tool: Tool; readonly unwritten: readonly string[] };
}

/** A project, and the user who works in it. */
export class World {
  readonly disk = new Disk();
  readonly ledger = new Ledger(this.disk);
  readonly tools: readonly Tool[];
  /** All that happened, for the message of a failure. */
  readonly log: string[] = [];
  /** The chains whose next run must find its state, or must not. Of the others, either is right. */
  readonly stateDue = new Map<Tool, 'kept' | 'gone'>();
  /** The copies that had to find their folder standing, and so may differ from a clean build's. */
  readonly obstructed = new Set<Tool>();
  /** Whether anything since the last full build gives a chain cause to run. */
  stale = true;
  /** How often a file was changed by anyone but the step that makes it. */
  changes = 0;
  /** A record may still name these. */
  private readonly deleted = new Set<string>();
  /** The user's files that the cache may have taken for products, and that a restore may thus be writing. */
  private readonly restorable = new Set<string>();

  constructor({ chains }: History) {
    const { disk } = this;
    this.tools = toolsOf(chains);
    disk.write(PROGRAM, '', { mode: 0o755 });
    for (const source of SOURCES.slice(0, 3)) this.saveSource(source, 'past');
    for (const tool of this.tools) {
      for (const [name, text] of tool.config ?? []) disk.write(name, text);
      const inhabited = chains.some((spec, index) => spec.inhabited && tool.name === `c${index}`);
      if (inhabited) this.saveIn(tool, `${tool.folder}/hand.js`);
    }
  }

  /** The files in the tool's folder, but for its state. */
  members(tool: Tool): string[] {
    return this.disk.list(tool.folder).filter((name) => name !== tool.state);
  }

  /** Nobody can tell a save to a step's output from that step's own write, so a busy chain's are left alone. */
  apply({ kind, chain, pick, time }: Save, activity?: Activity): void {
    const { disk } = this;
    // In a step's turn, the user mostly goes for that step's files.
    const tool = activity?.paused && chain < 8 ? activity.paused.tool : (choose(this.tools, chain) as Tool);
    const busy = this.tools.some((each) => each.folder === tool.folder && activity?.isBusy(each));
    const source = choose(SOURCES, pick) as string;
    if (kind === 'save source') this.saveSource(source, time);
    else if (kind === 'touch source' && disk.has(source)) this.touch(source, time);
    else if (kind === 'delete source' && source !== SOURCES[0]) this.delete(source);
    else if (kind === 'save beside') {
      const name = `${tool.folder}/${choose(HAND_WRITTEN, pick)}`;
      if (!busy || tool === activity?.paused?.tool || !this.restorable.has(name)) this.saveIn(tool, name, activity);
    } else if (kind === 'save output' && tool === activity?.paused?.tool) this.saveOutputInStep(tool, pick, activity);
    else if (busy) return;
    else if (kind === 'save output') this.saveIn(tool, choose(tool.products, pick), activity);
    else if (kind === 'delete output') this.delete(choose(this.members(tool), pick));
    else if (kind === 'delete folder') this.delete(tool.folder);
    else if (kind === 'save state' || kind === 'delete state') this.damageState(tool, kind === 'save state');
  }

  changeFlag(chain: number, step: number): void {
    const tool = choose(this.tools, chain) as Tool;
    const index = step % tool.flags.length;
    tool.flags[index] = 1 - Number(tool.flags[index]);
    this.note(`change the flag of ${tool.name}'s step ${index}`);
  }

  loseRecords(all: boolean): void {
    if (all) this.ledger.releaseMoved();
    this.disk.remove(all ? '.tsbuild' : '.tsbuild/records');
    this.forgetRecords(all ? 'delete .tsbuild' : 'delete the records');
  }

  /** From here on, no record names any file. */
  forgetRecords(why: string): void {
    this.note(why);
    for (const tool of this.tools) {
      this.stateDue.set(tool, 'gone');
      for (const name of tool.fillsFolder ? this.members(tool) : []) this.ledger.foreign.add(name);
    }
  }

  /** After a build that nothing disturbed: every record now tells what is on disk. */
  settle(): void {
    this.stale = false;
    this.deleted.clear();
    for (const name of this.ledger.doubtful) if (!this.disk.has(name)) this.ledger.doubtful.delete(name);
  }

  /** A change that gives cause to run, and after which state may go. */
  note(what: string): void {
    this.noteHarmless(what);
    this.stale = true;
    for (const [tool, due] of this.stateDue) if (due === 'kept') this.stateDue.delete(tool);
  }

  private noteHarmless(what: string): void {
    this.log.push(what);
    this.changes++;
  }

  private saveSource(name: string, time: Save['time']): void {
    this.ledger.save(name);
    this.stamp(`save ${name}`, name, time);
  }

  private touch(name: string, time: Save['time']): void {
    this.disk.setTime(name, Date.now() / 1000);
    this.stamp(`touch ${name}`, name, time);
  }

  /** The clock that stamps files is coarse, so only a time in the future is surely newer than the state. */
  private stamp(what: string, name: string, time: Save['time']): void {
    if (time !== 'now') this.disk.setTime(name, Date.now() / 1000 + (time === 'past' ? -HOUR : HOUR) + this.changes);
    if (time === 'future') this.noteHarmless(`${what} (future)`);
    else this.note(`${what} (${time})`);
    this.stale = true;
  }

  private saveIn(tool: Tool, name: string | undefined, activity?: Activity): void {
    if (name === undefined) return;
    const { foreign, doubtful } = this.ledger;
    const isProduct = tool.products.includes(name);
    if (!this.disk.has(name) && (tool.fillsFolder || !isProduct)) {
      const mayBeRecorded = tool.fillsFolder && (activity || this.deleted.has(name) || doubtful.has(name));
      (mayBeRecorded ? doubtful : foreign).add(name);
      if (mayBeRecorded) this.restorable.add(name);
    }
    this.ledger.save(name, activity !== undefined);
    if (foreign.has(name) && name.endsWith('/hand.js') && !doubtful.has(name)) this.noteHarmless(`save ${name}`);
    else this.note(`save ${name}`);
  }

  /** To a file that the tool is about to overwrite, or under the name of one that it may write another time. */
  private saveOutputInStep(tool: Tool, pick: number, activity: Activity): void {
    const unwritten = activity.paused?.unwritten.filter((name) => tool.products.includes(name)) ?? [];
    const absent = tool.fillsFolder ? tool.products.filter((name) => !this.disk.has(name)) : [];
    const name = choose([...absent, ...unwritten], pick);
    this.saveIn(tool, name, activity);
    if (name !== undefined && unwritten.includes(name)) this.ledger.release(name);
  }

  private delete(name: string | undefined): void {
    const stats = name === undefined ? undefined : this.disk.stat(name);
    if (name === undefined || !stats) return;
    for (const each of stats.isDirectory() ? this.disk.list(name) : [name]) {
      this.ledger.release(each);
      this.ledger.foreign.delete(each);
      this.deleted.add(each);
    }
    this.disk.remove(name);
    this.note(`delete ${name}`);
  }

  private damageState(tool: Tool, save: boolean): void {
    if (tool.state === undefined || !this.disk.has(tool.state)) return;
    if (save) this.ledger.save(tool.state);
    else {
      this.ledger.release(tool.state);
      this.disk.remove(tool.state);
    }
    this.stateDue.set(tool, 'gone');
    this.noteHarmless(`${save ? 'save' : 'delete'} ${tool.state}`);
  }
}
