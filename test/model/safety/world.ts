import { choose } from '../arbitraries.ts';
import { DELIVERIES, FAR_SOURCES, MODES } from './dear-tools.ts';
import { Disk } from './disk.ts';
import type { History, Save } from './history.ts';
import { Ledger } from './ledger.ts';
import { Results } from './results.ts';
import { Switchboard } from './switchboard.ts';
import { PROGRAM, SOURCES, type Tool, TYPO } from './tool.ts';
import { toolsOf } from './tools.ts';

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
  readonly results = new Results(this.disk);
  readonly switchboard = new Switchboard();
  readonly tools: readonly Tool[];
  /** The value of `MODE`. */
  mode = MODES[0] as string;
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
  /** A source was deleted during a build, so any output may count as its only copy. */
  mayLookConsumed = false;
  /** The chains that are out of the script for now. */
  private readonly dropped = new Set<Tool>();
  /** A record may still name these. */
  private readonly deleted = new Set<string>();
  /** The user's files that the cache may have taken for products, and that a restore may thus be writing. */
  private readonly restorable = new Set<string>();

  constructor({ chains }: History) {
    const { disk } = this;
    this.tools = toolsOf(chains);
    for (const name of FAR_SOURCES) disk.write(`../${name}`, name);
    for (const source of SOURCES.slice(0, 3)) this.saveSource(source, 'past');
    disk.link('drive', '../drive');
    for (const tool of this.tools) {
      this.deliver(tool, 0);
      for (const [name, text] of tool.config ?? []) disk.write(name, text);
      const inhabited = chains.some((spec, index) => spec.inhabited && tool.name.endsWith(String(index)));
      if (inhabited) this.saveIn(tool, `${tool.folder}/hand.js`);
    }
    this.writeScript();
  }

  /** The chains that are in the script. */
  get active(): Tool[] {
    return this.tools.filter((tool) => !this.dropped.has(tool.maker ?? tool));
  }

  async open(): Promise<void> {
    this.disk.write(PROGRAM, await this.switchboard.open(), { mode: 0o755 });
  }

  dispose(): void {
    this.switchboard.close();
    this.disk.dispose();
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
    else if (kind === 'delete source' && source !== SOURCES[0]) {
      this.mayLookConsumed ||= activity !== undefined && disk.has(source);
      this.delete(source);
    } else if (kind === 'save beside') {
      const name = `${tool.folder}/${choose(HAND_WRITTEN, pick)}`;
      if (!busy || tool === activity?.paused?.tool || !this.restorable.has(name)) this.saveIn(tool, name, activity);
    } else if (kind === 'save output' && tool === activity?.paused?.tool) this.saveOutputInStep(tool, pick, activity);
    else if (busy) return;
    else if (kind === 'deliver') this.deliver(tool, pick);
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
    this.writeScript();
  }

  /** Gives a chain's first step a flag with which it fails, and returns the way to undo that. */
  makeTypo(chain: number): () => void {
    const tool = choose(this.tools, chain) as Tool;
    const set = (flag: number, what: string): void => {
      tool.flags[0] = flag;
      this.note(`${what} in ${tool.name}`);
      this.writeScript();
    };
    const before = Number(tool.flags[0]);
    // A formatter cannot fail halfway without loss, and an install's flag is part of its path.
    if (tool.kind === 'format' || tool.kind === 'install') return () => {};
    set(TYPO, 'make a typo');
    return () => set(before, 'undo the typo');
  }

  /** Moves a source out of the project, and returns the way to bring it back as it was. */
  stashSource(): () => void {
    const name = SOURCES[1] as string;
    if (!this.disk.has(name)) return () => {};
    this.results.review();
    this.ledger.release(name);
    this.disk.move(name, '../stash');
    this.note(`stash ${name}`);
    return () => {
      this.disk.move('../stash', name);
      this.note(`bring ${name} back`);
    };
  }

  /** Takes a chain out of the script, or puts back one that is out. */
  toggleChain(chain: number): void {
    const picked = choose(this.tools, chain) as Tool;
    const [tool = picked.maker ?? picked] = this.dropped;
    if (!this.dropped.delete(tool)) this.dropped.add(tool);
    this.stateDue.delete(tool);
    this.note(`${this.dropped.has(tool) ? 'drop' : 'put back'} ${tool.name}`);
    this.writeScript();
  }

  toggleDrive(): void {
    const isPlugged = this.disk.has('drive');
    this.results.review();
    if (isPlugged) this.disk.move('../drive', '../away');
    else this.disk.move('../away', '../drive');
    this.note(isPlugged ? 'unplug the drive' : 'plug the drive in');
  }

  toggleMode(): void {
    this.mode = MODES.find((mode) => mode !== this.mode) as string;
    this.note(`change MODE to ${this.mode}`);
  }

  /** A tool deletes its input. */
  consume(name: string): void {
    this.ledger.release(name);
    this.disk.remove(name);
    this.note(`  ${name} is consumed`);
  }

  /** Before a build: the results that no chain makes at present may be taken away. */
  loosenUnmade(): void {
    for (const tool of this.tools) if (this.dropped.has(tool) || tool.kind === 'configure') this.results.loosen(tool);
    this.results.loosenOrphans();
  }

  loseRecords(all: boolean): void {
    if (all) for (const account of [this.ledger, this.results]) account.releaseMoved();
    this.results.forget();
    this.disk.remove(all ? '.tsbuild' : '.tsbuild/records');
    this.forgetRecords(all ? 'delete .tsbuild' : 'delete the records');
  }

  /** From here on, no record names any file. */
  forgetRecords(why: string, tools = this.tools): void {
    this.note(why);
    for (const tool of tools) {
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

  private writeScript(): void {
    const lines = this.active.map((tool) =>
      tool.declare({
        chain: (name = `'${tool.name}'`) =>
          `chain(${name}, { default: true${tool.precious ? ', precious: true' : ''} })`,
        program: (step, output) =>
          `executable('${PROGRAM}', { args: ['${tool.name}', '${step}', '${tool.flags[step]}'], input: { option: '-i=' }, output: ${output ? "'none'" : "{ option: '-o=' }"} })`,
      }),
    );
    const opening = "import { chain, executable, files, glob, optional } from 'tsbuild';";
    this.disk.write('tsbuild.config.js', [opening, "chain('nothing', { default: true });", ...lines].join('\n'));
  }

  private deliver({ inbox }: Tool, pick: number): void {
    if (inbox === undefined) return;
    const name = `${inbox}/${choose(DELIVERIES, pick)}`;
    this.ledger.save(name);
    this.note(`deliver ${name}`);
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
    this.results.release(name);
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
    this.results.review();
    for (const each of stats.isDirectory() ? this.disk.list(name) : [name]) {
      this.results.release(each);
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
