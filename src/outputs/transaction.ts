import { mkdirSync, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import type { EventBus } from '../events/event-bus.ts';
import { hashFile } from '../fs/digest.ts';
import { FOLDER, hashAll, SPECIAL } from '../fs/file.ts';
import { isNodeModules } from '../fs/node-modules.ts';
import { entriesOf, moveFile, removeEmptyFolder, removeFile, tryLstat } from '../fs/operations.ts';
import { type FileNode, GlobInput, nodeOf, productsOf, sourcesOf, type Task } from '../graph/model.ts';
import { chainName } from '../graph/names.ts';
import type { Planner } from '../plan/planner.ts';
import type { TaskSignature } from '../plan/staleness.ts';
import { ToolState } from '../plan/tool-state.ts';
import { undeclaredDirWarnings } from '../plan/unforeseen-dirs.ts';
import type { Journal } from '../state/journal.ts';
import type { Entry } from '../state/record.ts';
import { markUserProvided, OBSTACLE } from '../state/stamp-kinds.ts';
import { matchesOf, membersOf } from './members.ts';
import { recordedOutputs, removeOutputs, unlockFolders } from './remove.ts';
import { andMore, rescue, tryPutBack } from './rescue.ts';
import { Trash } from './trash.ts';

/** A text that differs once the file is written. A link counts as itself. */
function stampOf(file: FileNode): string {
  const link = file.stat().symlink ? tryLstat(file.path) : undefined;
  return link ? `link ${link.ino} ${link.ctimeMs}` : `${file.size} ${file.mtime} ${file.settledIdentity}`;
}

const namesOf = (files: readonly FileNode[]): string[] | undefined =>
  files.length > 0 ? files.map((file) => file.name) : undefined;
const isAtOrUnder = (file: FileNode, places: readonly FileNode[]): boolean =>
  places.some((place) => file === place || file.path.startsWith(`${place.path}/`));

const toldOfUnrecorded = new WeakSet<EventBus>();

/** How a run begins. */
export interface Start {
  readonly signature: TaskSignature;
  /** Under `-B` a tool's state is never used. */
  readonly forced: boolean;
  /** For a restore from the cache: the files that it will write. */
  readonly restoring?: ReadonlySet<string>;
}

/** A transaction on a task's outputs: it clears the old ones, tells the new from other people's files, and rolls back. */
export class OutputTransaction {
  /** The tools' state. Undefined until the run has begun. */
  state: ToolState | undefined;
  /** The signature of all that stood at or under the outputs when the task started. */
  private readonly before = new Map<FileNode, string>();
  /** Those of them that the task made in an earlier run. */
  private readonly kept = new Set<FileNode>();
  /** Those that an earlier run recorded as preexisting. */
  private preexisting = new Set<FileNode>();
  /** Files that may be the user's, and where they wait until the task has made their successors. */
  private readonly backups = new Map<FileNode, string>();
  /** Those of them that were outputs, and were edited. */
  private edited: readonly FileNode[] = [];
  /** Those of them that the task has made again with the same bytes. */
  private readonly remade = new Set<FileNode>();
  /** The last run's files, which wait in the trash until the task has made them again. */
  private old: readonly FileNode[] = [];
  /** The outputs that are left in place whatever happens: `keepOutput` ones, and `node_modules`. */
  private readonly lasting: readonly FileNode[];
  private readonly installed: readonly FileNode[];
  /** Those of `old` that leave the trash only if they are made again with this digest. */
  private readonly oldDigests = new Map<FileNode, number>();
  /** Other people's files that keep an output directory standing. The task runs again when one goes. */
  private readonly obstacles: FileNode[] = [];
  private readonly trash: Trash;
  private readonly folders: [path: string, Stats | undefined][] = [];
  /** State and outputs were left in place for the tool to go on from. */
  private resumed = false;
  private begun = false;

  constructor(
    private readonly task: Task,
    private readonly planner: Planner,
    private readonly journal: Journal,
    private readonly events: EventBus,
  ) {
    const keeping = task.steps.filter((step) => step.spec.options.keepOutput);
    this.installed = task.outputs.filter((file) => isNodeModules(file.name));
    this.lasting = [...keeping.flatMap(productsOf).flatMap((place) => nodeOf(place) ?? []), ...this.installed];
    // With no records, there is no .tsbuild to keep a trash in.
    let scratch: string | undefined;
    const temporary = (): string => {
      scratch ??= journal.freshPath();
      return scratch;
    };
    this.trash = new Trash(journal.recoverable ? () => planner.graph.root : temporary);
  }

  /** Leaves the outputs as a clean build would find them, or as the last run left them if the tool can go on from there. */
  begin(start: Start): void {
    const { task, backups: aside } = this;
    const { journal } = this;
    const { graph } = this.planner;
    const ownFolders = this.clearOutputs(start);
    if (!task.hasOutputs && !this.state?.places.length) return;
    const bases = task.patterns.flatMap((listing) => listing.bases());
    const holders = [
      ...task.outputs.map((file) => graph.files.keyOf(file)),
      ...bases.map((base) => graph.files.key(base)),
    ];
    journal.begin({
      id: task.id,
      at: Date.now(),
      outputs: task.outputs.filter((file) => !this.installed.includes(file)).map((file) => file.name),
      patterns:
        bases.length > 0 ? task.patterns.map(({ cwd, patterns }) => [graph.files.key(cwd), patterns]) : undefined,
      foreign: namesOf([...this.before.keys()].filter((file) => !this.kept.has(file))),
      nested: namesOf(holders.flatMap((key) => graph.outputs.under(key))),
      linked: namesOf(task.outputs.filter((output) => this.isPlaced(output))),
      aside: aside.size > 0 ? [...aside].map(([file, keptAt]) => [file.name, graph.files.key(keptAt)]) : undefined,
    });
    this.begun = true;
    for (const [file, keptAt] of aside) moveFile(file.invalidate().path, keptAt);
    this.removeEmptied(ownFolders, start.restoring !== undefined);
    const isMade = (output: FileNode): boolean =>
      graph.outputs.folders.has(output) && !graph.outputs.optional.has(output);
    for (const folder of [...task.outputs.map((each) => (isMade(each) ? each.path : dirname(each.path))), ...bases]) {
      let stats = tryLstat(folder);
      if (!stats) {
        mkdirSync(folder, { recursive: true });
        stats = tryLstat(folder);
      }
      this.folders.push([folder, stats]);
    }
  }

  /** Whether a folder for the outputs was removed since the start or, with `orEntry`, anything in it came or went. */
  wasDirRemoved(orEntry: boolean): boolean {
    return this.folders.some(([folder, before]) => {
      const now = tryLstat(folder);
      if (now?.ino !== before?.ino || now?.birthtimeMs !== before?.birthtimeMs) return true;
      return orEntry && now?.mtimeMs !== before?.mtimeMs;
    });
  }

  /** The entries for the record: the declared outputs, the further files that the task wrote, and its state. */
  async collect(): Promise<Entry[]> {
    const { task } = this;
    const { planner, events } = this;
    const { graph } = this.planner;
    const members = this.members();
    const sources = members.length > 0 && this.before.size > 0 ? this.sources() : undefined;
    const isOwn = (file: FileNode): boolean => !this.before.has(file) || this.kept.has(file);
    const wasLeftInPlace = (file: FileNode): boolean =>
      this.preexisting.has(file) && (this.resumed || this.isLasting(file));
    const written = members.filter(
      (file) => isOwn(file) || wasLeftInPlace(file) || (this.hasChanged(file) && !sources?.has(file)),
    );
    const state = this.state?.files() ?? [];
    for (const file of [...written, ...state]) file.writer = task;
    for (const warning of undeclaredDirWarnings(planner, task, written)) events.warn(warning);
    if (written.length > 0 || task.outputs.some((output) => output.size === FOLDER)) graph.programs.invalidate();
    await hashAll([...task.outputs, ...written, ...state].filter((file) => !file.stat().symlink));
    for (const [file, keptAt] of this.backups) if (await hasSameBytes(file, keptAt)) this.remade.add(file);
    const foreign = written.filter((file) => !isOwn(file));
    if (this.journal.recoverable) this.reportPreexisting(foreign);

    const entry = (file: FileNode, role?: Entry['role']): Entry => {
      const stamp = file.outputStamp();
      return { name: file.name, stamp: this.isPlaced(file) ? markUserProvided(stamp) : stamp, role };
    };
    return [
      ...task.outputs.map((file) => entry(file)),
      ...written.map((file) => entry(file, isOwn(file) ? undefined : 'preexisting')),
      ...this.obstacles
        .filter((file) => !written.includes(file))
        .map(({ name }): Entry => ({ name, stamp: OBSTACLE, role: 'preexisting' })),
      ...state.map((file) => entry(file, 'state')),
    ];
  }

  /** What stood at or under the outputs and still does, and is not among the members that `finish` gave. */
  unowned(finished: readonly Entry[]): FileNode[] {
    const own = new Set(
      finished
        .slice(this.task.outputs.length)
        .filter(({ stamp }) => stamp !== OBSTACLE)
        .map((entry) => entry.name),
    );
    return [...this.before.keys()].filter((file) => !own.has(file.name) && tryLstat(file.path));
  }

  /**
   * Removes what the task wrote, and returns the entries of its files that still stand. `typeErrors` says that tsc
   * ran to its end and failed only for errors in the code, which leaves its outputs whole.
   */
  async rollback(typeErrors: boolean): Promise<Entry[]> {
    const { events } = this;
    const { graph, records } = this.planner;
    if (this.begun) {
      const state = this.state?.files() ?? [];
      const all = [...this.members(false), ...this.task.outputs, ...state].filter((file) => file.exists);
      const isUntouched = all.length === this.before.size && !all.some((file) => this.hasChanged(file));
      if (this.resumed && (isUntouched || (typeErrors && this.state?.isTypeScript))) return this.collect();
      // An original that could not be moved aside is still in its place.
      const unmoved = new Set([...this.backups].filter(([, keptAt]) => !tryLstat(keptAt)).map(([file]) => file));
      const mustGo = (file: FileNode): boolean => {
        if (isAtOrUnder(file, this.installed) || unmoved.has(file)) return false;
        if (!this.before.has(file) || this.state?.covers(file)) return true;
        return this.kept.has(file) && (this.hasChanged(file) || (this.resumed && !this.isLasting(file)));
      };
      const going = all.filter(mustGo);
      unlockFolders([...this.kept]);
      removeOutputs(going, this.trash);
      this.reportRemoved([...going, ...this.old], 'it was taken for an output, and its step did not finish');
      const displaced = [...this.backups].filter(([file, keptAt]) => !unmoved.has(file) && !tryPutBack(file, keptAt));
      rescue(graph.root, displaced, 'its step did not finish, and its place is taken', events);
      this.end(false);
    }
    const record = records.get(this.task.id);
    const earlier = record?.outputs() ?? [];
    return earlier.filter(({ name, role }) => role !== 'state' && graph.files.get(name).invalidate().exists);
  }

  /** Ends the transaction. If the task passed, its record must be written first. */
  end(passed: boolean): void {
    const { journal, events } = this;
    const { graph } = this.planner;
    if (passed && this.begun) {
      const unreplaced = [...this.backups].filter(([file]) => !file.stat().exists);
      rescue(graph.root, unreplaced, 'it was edited, and its step does not make it any more', events);
      const gone = this.old.filter((file) => !tryLstat(file.path));
      const isSuperseded = (file: FileNode): boolean => (this.oldDigests.get(file) ?? file.digest) === file.digest;
      this.trash.drop(this.old.filter((file) => tryLstat(file.path) && isSuperseded(file)));
      this.reportRemoved(gone, 'its step does not make it any more');
      this.removeEmptiedAbove(gone);
      for (const [file, keptAt] of this.backups) {
        if (this.remade.has(file)) removeFile(keptAt);
        else this.trash.put(file, keptAt);
      }
      const edited = this.edited.filter((file) => this.trash.files.includes(file));
      if (edited[0])
        events.say(
          `${andMore(edited)} was edited, and is made again: the edit is in ${this.trash.describe(edited[0])}`,
        );
      const unknown = this.trash.files.find(
        (file) => this.backups.has(file as FileNode) && !edited.includes(file as FileNode),
      );
      // After the records are lost this can apply to every output, so it is said once in a build.
      if (unknown && journal.recoverable && !toldOfUnrecorded.has(events)) {
        toldOfUnrecorded.add(events);
        events.say(
          `${unknown.name} was in no record, and is replaced: the old file is ${this.trash.describe(unknown)}`,
        );
      }
    }
    this.trash.close();
    if (this.begun) journal.end(this.task.id);
    this.begun = false;
  }

  /** Removes what the task made last time, and notes all else that is at its outputs. Returns its folders that are left. */
  private clearOutputs({ signature, forced, restoring }: Start): FileNode[] {
    const { task, backups: aside, trash } = this;
    const { journal, planner } = this;
    const { graph, records } = this.planner;
    const state = new ToolState(planner, task);
    state.check();
    this.state = state;
    const claim = recordedOutputs(graph, task, records.get(task.id));
    const staying = forced ? 'nothing' : state.whatStays(signature);
    const canResume = staying !== 'nothing';
    const { isIncremental } = state;
    this.resumed = canResume && !restoring;
    this.preexisting = new Set(claim.preexisting);
    // A restore replaces each file in one step, so a server that reads them never misses one.
    const isReplaced = (file: FileNode): boolean => canResume && !file.symlink && restoring?.has(file.name) === true;
    const stays = (file: FileNode): boolean => this.resumed || this.isLasting(file) || isReplaced(file);

    // The state goes first: without it, a tool trusts none of its outputs.
    const keepsState = this.resumed && staying === 'both';
    const oldState = keepsState ? [] : [...new Set([...claim.state, ...state.files(), ...state.stray])];
    unlockFolders(claim.intact);
    removeOutputs(oldState, trash);
    const unrecorded = trash.files.filter(
      (file) => !claim.state.includes(file as FileNode) && graph.outputs.isState(file as FileNode),
    );
    if (unrecorded[0] && journal.recoverable)
      this.events.say(
        `moved ${andMore(unrecorded)} to ${dirname(trash.describe(unrecorded[0]))}: it is named as state, and no record has it`,
      );
    const going = claim.intact.filter((file) => !stays(file) && !state.covers(file));
    // An incremental tool leaves most outputs alone, so an edit made to one during a run passes for its work.
    if (isIncremental) for (const file of going) this.oldDigests.set(file, file.digest);
    removeOutputs(going, trash);
    this.old = [...going, ...claim.intactState];
    for (const file of claim.intact) if (file.exists) this.kept.add(file);
    for (const file of claim.altered.filter((each) => each.exists)) {
      if (this.isLasting(file)) {
        this.kept.add(file);
        trash.copy(file);
      } else aside.set(file, journal.freshPath());
    }
    this.edited = [...aside.keys()];

    for (const output of task.outputs) {
      if (aside.has(output) || !output.invalidate().exists) continue;
      const isFile = output.size !== FOLDER && (output.size >= 0 || output.symlink);
      if (isFile && !this.kept.has(output)) {
        if (this.isLasting(output)) trash.copy(output);
        else aside.set(output, journal.freshPath());
      }
      if (!aside.has(output)) this.before.set(output, stampOf(output));
    }
    for (const file of [...this.members(), ...(this.resumed ? state.files() : [])])
      if (!aside.has(file)) this.before.set(file, stampOf(file));
    for (const file of restoring ? this.before.keys() : [])
      if (restoring?.has(file.name) && !this.kept.has(file)) trash.copy(file);
    return claim.intact.filter((file) => file.realFolder && !stays(file));
  }

  /** Removes the folders that setting files aside has emptied, and warns of one that a clean build would not find. */
  private removeEmptied(ownFolders: readonly FileNode[], restoring: boolean): void {
    const { events } = this;
    const { graph } = this.planner;
    const isUnwanted = (file: FileNode): boolean =>
      file.realFolder && !graph.outputs.folders.has(file) && !this.resumed && !this.isLasting(file);
    const unmarked = this.task.outputs.filter(isUnwanted);
    for (const folder of [...ownFolders.toSorted((a, b) => b.name.length - a.name.length), ...unmarked]) {
      if (!removeEmptyFolder(folder.path)) continue;
      this.before.delete(folder.invalidate());
      this.kept.delete(folder);
    }
    for (const folder of restoring || !this.journal.recoverable ? [] : unmarked.filter((each) => each.exists)) {
      const inside = [...this.before.keys()].find(
        (file) => file !== folder && !file.realFolder && isAtOrUnder(file, [folder]),
      );
      if (inside) this.obstacles.push(inside);
      const name = inside?.name ?? `${folder.name}/${entriesOf(folder.path)[0]?.name ?? ''}`;
      events.warn(
        `chain "${chainName(graph, this.task.chain)}" finds the folder ${folder.name}, where a clean build finds none: it holds ${name}, which is not the step's to remove. Move that away or, if the tool can write into an existing folder, name the output '${folder.name}/'`,
      );
    }
  }

  /** No record has the folders between a pattern's base and its matches, so they go with the last match in them. */
  private removeEmptiedAbove(gone: readonly FileNode[]): void {
    const bases = this.task.patterns.flatMap((listing) => listing.bases());
    const isBelowBase = (folder: string): boolean => bases.some((base) => folder.startsWith(`${base}/`));
    for (const file of bases.length > 0 ? gone : [])
      for (let folder = dirname(file.path); isBelowBase(folder) && removeEmptyFolder(folder); )
        folder = dirname(folder);
  }

  /** Among other people's files, one that went to the trash may well have been theirs, so the user is told. */
  private reportRemoved(files: readonly FileNode[], why: string): void {
    const isForeign = (file: FileNode): boolean =>
      !this.kept.has(file) && !file.realFolder && !this.state?.covers(file);
    const held = new Set(this.trash.files);
    const moved = files.filter((file) => held.has(file) && !this.state?.covers(file));
    if (!moved[0] || !this.journal.recoverable || ![...this.before.keys()].some(isForeign)) return;
    this.events.say(`moved ${andMore(moved)} to ${dirname(this.trash.describe(moved[0]))}: ${why}`);
  }

  /** Says which preexisting files are newly tracked, and which of the tracked ones the task no longer writes. */
  private reportPreexisting(tracked: readonly FileNode[]): void {
    const { events } = this;
    const matters = (file: FileNode): boolean => file.stat().size >= 0 && !isAtOrUnder(file, this.installed);
    const fresh = tracked.filter((file) => !this.preexisting.has(file) && matters(file));
    const still = new Set(tracked);
    const left = [...this.preexisting].filter((file) => !still.has(file) && this.before.has(file) && matters(file));
    const rule = 'was there before its step first ran, so tsbuild never removes it';
    if (fresh.length > 0) events.say(`${andMore(fresh)} ${rule}; if it is an output, delete it once`);
    if (left.length > 0)
      events.warn(`${andMore(left)} ${rule}. The step has not written it this time: if it is an old output, delete it`);
  }

  private hasChanged(file: FileNode): boolean {
    return this.before.get(file) !== stampOf(file);
  }

  private isLasting(file: FileNode): boolean {
    if (isAtOrUnder(file, this.lasting)) return true;
    return this.task.steps.some(({ spec, patterns }) =>
      patterns.some((listing) => spec.options.keepOutput && listing.matches(file.path)),
    );
  }

  /** What the task reads. If one of these changes in its output directory, that is an edit and no product. */
  private sources(): Set<FileNode | undefined> {
    const sources = this.task.steps.flatMap(sourcesOf);
    return new Set(sources.flatMap((source) => (source instanceof GlobInput ? source.matched : source)).map(nodeOf));
  }

  /** Whether the output is a device, or a link to a folder, that the user put there and that the task has left as it was. */
  private isPlaced(output: FileNode): boolean {
    if (!this.before.has(output) || this.kept.has(output)) return false;
    const leadsOn = output.stat().symlink ? output.size === FOLDER : output.size === SPECIAL;
    return leadsOn && !this.hasChanged(output);
  }

  /** All that is in the output directories or matches the output patterns, but for state. Outputs are looked at afresh. */
  private members(refusesOverlap = true): FileNode[] {
    const { graph } = this.planner;
    const folders = this.task.outputs.filter(
      (output) => output.invalidate().stat().size === FOLDER && (!output.symlink || this.isPlaced(output)),
    );
    const members = [
      ...folders.flatMap((folder) => membersOf(graph, folder)),
      ...matchesOf(graph, this.task, refusesOverlap),
    ];
    return this.state?.places.length ? members.filter((file) => !this.state?.covers(file)) : members;
  }
}

async function hasSameBytes(file: FileNode, otherPath: string): Promise<boolean> {
  const other = tryLstat(otherPath);
  if (!other?.isFile() || file.stat().symlink || file.size !== other.size) return false;
  return (await hashFile(file.path, file.size)) === (await hashFile(otherPath, other.size));
}
