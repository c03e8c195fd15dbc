import { mkdirSync, type Stats } from 'node:fs';
import { BuildError } from '../base/errors.ts';
import { FOLDER, MISSING } from '../fs/file.ts';
import { GitIgnores } from '../fs/git-ignores.ts';
import { entriesOf, intoFolder, makeWritable, tryLstat } from '../fs/operations.ts';
import { logsOf } from '../graph/calls.ts';
import { type FileNode, nodeOf, type Task } from '../graph/model.ts';
import { chainName } from '../graph/names.ts';
import { dirname } from '../os/paths.ts';
import type { Planner } from '../plan/planner.ts';
import type { TaskSignature } from '../plan/staleness.ts';
import { ToolState } from '../plan/tool-state.ts';
import type { Journal, Started } from '../state/journal.ts';
import { type Entry, Flag, type TaskRecord } from '../state/record.ts';
import { isUserProvided, OBSTACLE } from '../state/stamp-kinds.ts';
import { Shelf } from './aside.ts';
import { EarlierFiles } from './earlier-files.ts';
import { entriesOfFailure, entriesOfSuccess } from './entries.ts';
import { isAtOrUnder, Ownership } from './ownership.ts';
import { isIgnored, isOutOfReach, recordedFiles, SLOW_MS, sourcesIn } from './recorded.ts';
import { removeFolders, removeFoldersBelow } from './remove.ts';
import { CONSUMED, isUndone, refill, takeOut, UNFINISHED } from './rollback.ts';
import { andMore, type Trash } from './trash.ts';

/** How a run begins. */
export interface Start {
  readonly signature: TaskSignature;
  /** Under `-B` a tool's state is never used. A further try starts afresh too, but for its checkpoints. */
  readonly afresh: 'forced' | 'retry' | undefined;
  /** For a restore from the cache: the names of the files that it will write. */
  readonly restoring?: ReadonlySet<string>;
}

/** How a run has failed. */
export interface Failing {
  /** tsc ran to its end and failed only for errors in the code, which leaves its outputs whole. */
  readonly typeErrors: boolean;
  readonly lostInput: boolean;
  /** It is a function, and nothing ends the work that it has started. */
  readonly mayWriteOn: boolean;
  /** For `Trash.put`, if what it has half written is expendable. */
  readonly sources: readonly string[] | undefined;
}

/** What a run leaves for its record. */
export interface Written {
  readonly outputs: readonly Entry[];
  readonly flags: number;
}

const ONLY_COPY = Flag.lostInput | Flag.consumed;

const namesOf = (files: readonly FileNode[]): string[] | undefined =>
  files.length > 0 ? files.map((file) => file.name) : undefined;

/** One run's changes to a task's outputs: `begin`, then `collect` or `rollback`, then `end`. */
export class OutputTransaction {
  readonly owner: Ownership;
  private readonly last: TaskRecord | undefined;
  private readonly good: TaskRecord | undefined;
  private readonly earlier: EarlierFiles;
  private readonly shelf: Shelf;
  private readonly bases: readonly string[];
  private readonly staying: 'both' | 'outputs' | 'nothing';
  private readonly isOutOfReach: boolean;
  /** The folders that the task writes into, as they were at the start. */
  private readonly folders: [path: string, Stats | undefined][] = [];
  /** The last run's folders, with their modes. */
  private readonly modes = new Map<FileNode, number>();
  /** Other people's files that keep an output directory from being removed. The task runs again when one goes. */
  private readonly obstacles: FileNode[] = [];
  /** The journal has the task as running. */
  private begun = false;

  constructor(
    private readonly task: Task,
    private readonly planner: Planner,
    private readonly journal: Journal,
    private readonly trash: Trash,
    private readonly start: Start,
  ) {
    const { graph, records } = planner;
    const last = records.get(task.id);
    const state = new ToolState(planner, task);
    state.check();
    const recorded = recordedFiles(graph, task, last);
    this.last = last;
    this.good = records.getPast(task.id) ?? (last?.passed ? last : undefined);
    this.staying = start.afresh ? 'nothing' : state.whatStays(start.signature);
    this.isOutOfReach =
      last !== undefined && sourcesIn(last).some((name) => isOutOfReach(graph, graph.files.get(name)));
    const resumed = this.staying !== 'nothing' && !start.restoring;
    this.owner = new Ownership(graph, task, state, recorded, resumed, this.isOutOfReach || !!last?.has(Flag.lostInput));
    this.earlier = new EarlierFiles(this.owner, trash, last);
    this.bases = task.patterns.flatMap((listing) => listing.bases());
    this.shelf = new Shelf(graph.root, journal, () => [
      ...task.outputs.map(({ path }) => path),
      ...this.bases,
      ...state.bases,
    ]);
  }

  /** Leaves the outputs as a clean build would find them, or as the last run left them if the tool can go on from there. */
  async begin(): Promise<void> {
    const { task, owner, earlier, journal } = this;
    const { outputs } = this.planner.graph;
    if (!task.hasOutputs && owner.state.places.length + owner.recorded.size === 0) return;
    this.refuseUnplugged();
    const [moving, staying] = this.survey();
    for (const folder of moving.filter((file) => file.realFolder)) {
      this.modes.set(folder, tryLstat(folder.path)?.mode ?? 0o755);
      makeWritable(folder.path);
    }
    const files = moving.filter((file) => !file.realFolder);
    earlier.plan(files, journal.recoverable ? staying : [], this.shelf, this.good?.endedAt ?? 0);
    journal.begin(this.journalEntry());
    this.begun = true;
    await earlier.setAside();
    this.removeOldFolders();
    const folderFor = (output: FileNode): string =>
      outputs.folders.has(output) && !outputs.optional.has(output) ? output.path : dirname(output.path);
    for (const folder of [...task.outputs.map(folderFor), ...this.bases]) {
      const stats = tryLstat(folder);
      // The second try is for a folder above that somebody removes at this very moment.
      if (!stats) intoFolder(folder, () => mkdirSync(folder, { recursive: true }));
      this.folders.push([folder, stats ?? tryLstat(folder)]);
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

  /** After a success. If the run `addsToEarlier` ones, an only copy that it did not write is put back. */
  async collect(addsToEarlier: () => boolean): Promise<Written> {
    const { task, planner, owner, earlier } = this;
    const { events } = this.trash;
    earlier.dropUnneeded();
    // With no records, an output that the run has not written may be anybody's.
    if (!this.journal.recoverable) earlier.putBack(() => true);
    const adds = owner.isOnlyCopy && (this.isOutOfReach || addsToEarlier());
    if (adds) {
      const back = earlier.putBack((file) => owner.recorded.has(file) && !owner.state.covers(file));
      const text = `kept ${andMore(back)}, which its step did not make this time: what it was made from is gone`;
      if (back.length > 0) events.list('warning', text, namesOf(back) ?? []);
    }
    const entries = await entriesOfSuccess(planner, task, owner, this.journal.recoverable ? events : undefined);
    await earlier.compare(false);
    const obstacles = this.obstacles.filter(({ name }) => !entries.some((entry) => entry.name === name));
    const outputs = entries.concat(obstacles.map(({ name }) => ({ name, stamp: OBSTACLE, role: 'preexisting' })));
    const keepsOnlyCopy = adds && entries.some(({ role }) => role === 'adopted');
    const isSlow = task.keepsOutput || (owner.resumed && isSlowRun(this.last));
    return { outputs, flags: (keepsOnlyCopy ? ONLY_COPY : 0) | (isSlow ? Flag.slow : 0) };
  }

  /** What stood at or under the outputs and still does, less the members that `collect` gave. */
  unowned(collected: readonly Entry[]): FileNode[] {
    const members = collected.slice(this.task.outputs.length).filter(({ stamp }) => stamp !== OBSTACLE);
    const own = new Set(members.map(({ name }) => name));
    return [...this.owner.before.keys()].filter((file) => !own.has(file.name) && tryLstat(file.path));
  }

  /** After a failure: the outputs are the last good ones again, and the other files that the run wrote stay beside them. */
  async rollback({ typeErrors, lostInput, sources, mayWriteOn }: Failing): Promise<Written | undefined> {
    const { task, planner, owner, earlier, trash, last } = this;
    if (!this.begun) return undefined;
    earlier.dropUnneeded();
    const [state, old] = [owner.state.files(), this.oldOutputs()];
    const written = [...owner.members(false), ...task.outputs, ...state].filter(
      (file) => file.exists && (owner.isOwn(file) || state.includes(file) || old.has(file)) && owner.hasChanged(file),
    );
    const [declared, undone] = [this.declared(), this.undone()];
    // With no records there is no trash, so an earlier file wins, unless it is a log.
    const hasEarlier = (file: FileNode): boolean =>
      !this.journal.recoverable && earlier.held.has(file) && !logsOf(planner.graph, task).has(file.name);
    const isPartial = (file: FileNode): boolean =>
      this.start.restoring !== undefined || hasEarlier(file) || isUndone(file, declared, undone);
    const partial = takeOut(written.filter(isPartial), (file) => this.shelf.pathFor(file));
    const lacksFiles = [...earlier.held].some(([file, { how }]) => how !== 'move' && !file.exists);
    await earlier.compare(true);
    if (last && !last.passed) earlier.dropLeftovers(this.good);
    const back = refill(this.modes, (isReachable) => earlier.putBack(isReachable), written);
    if (mayWriteOn) await earlier.insure(back, this.shelf);
    if (lostInput) trash.rescue(partial, CONSUMED);
    else trash.put(partial, this.start.restoring ? undefined : UNFINISHED, old.size > 0 ? undefined : sources);
    earlier.release(false);

    const outputs = entriesOfFailure(planner, task, owner);
    restamp(this.good, outputs);
    const isWhole = !lacksFiles && (written.length === 0 || (typeErrors && owner.state.isTypeScript));
    const isResumable = owner.resumed && (isWhole || (owner.state.isKeptForWatch && state.length === 0));
    const flags = ((last?.flags ?? 0) & ONLY_COPY) | (isResumable ? Flag.resumable : 0);
    return { outputs, flags: flags | (task.keepsOutput || isSlowRun(last) ? Flag.slow : 0) };
  }

  /** Ends the transaction. The task's record must be written first. */
  end(passed: boolean): void {
    if (!this.begun) return;
    this.begun = false;
    if (passed) {
      const earlier = [...this.earlier.held.keys()];
      this.earlier.release(true);
      removeFoldersBelow(this.bases, earlier);
    }
    this.journal.end(this.task.id);
  }

  /** Throws if a link with which the user placed an output folder on another drive now leads nowhere. */
  private refuseUnplugged(): void {
    const links = this.task.outputs.filter((file) => file.stat().symlink && file.size === MISSING);
    const placed = links.length > 0 ? (this.last?.outputs().filter(({ stamp }) => isUserProvided(stamp)) ?? []) : [];
    const link = links.find(({ name }) => placed.some((entry) => entry.name === name));
    const hints = ['bring back what it leads to, or delete it'];
    if (link) throw new BuildError(`the output ${link.name} is a link that leads nowhere`, { hints });
  }

  /** Notes all that stands at the outputs. Returns what must be out of the way, and the files that stay and need keeping. */
  private survey(): [moving: FileNode[], staying: FileNode[]] {
    const { task, owner, last, staying: resumes } = this;
    const { afresh, restoring } = this.start;
    const state = new Set([...owner.state.files(), ...owner.state.stray]);
    for (const file of [...task.outputs, ...state, ...owner.recorded.keys()])
      if ((owner.recorded.has(file) ? file : file.invalidate()).exists) owner.note(file);
    if (task.patterns.length > 0 || task.outputs.some(({ size }) => size === FOLDER))
      for (const file of owner.members()) if (!owner.before.has(file)) owner.note(file);

    const failed = last?.passed === false;
    const keepsState = (owner.resumed && resumes === 'both') || (task.keepsOutput && failed && afresh !== 'forced');
    // A dev server goes on finding its modules after a failure, but none that only the failure wrote.
    const served =
      failed && owner.state.isKeptForWatch && state.size === 0 ? new Set(this.good?.outputNames()) : undefined;
    const stays = (file: FileNode): boolean =>
      (owner.staysInPlace(file) && served?.has(file.name) !== false) ||
      // A restore replaces each file in one step, so a server that reads them never misses one.
      (resumes !== 'nothing' && !file.symlink && restoring?.has(file.name) === true);
    const inputs = owner.before.size > task.outputs.length ? owner.inputs() : undefined;
    const [moving, staying]: [FileNode[], FileNode[]] = [[], []];
    for (const file of owner.before.keys()) {
      if (isAtOrUnder(file, owner.installed) || (file.producer && owner.isUserProvided(file))) continue;
      const isOutput = owner.isOwn(file) || (file.producer === task && !file.realFolder);
      if (state.has(file) || owner.recorded.get(file)?.entry.role === 'state') {
        if (!keepsState) moving.push(file);
      } else if (isOutput && !stays(file)) moving.push(file);
      else if ((file.symlink || file.stat().size >= 0) && !inputs?.has(file)) staying.push(file);
    }
    return [moving, staying];
  }

  /** Removes the last run's folders. A clean build would also find none at an output that is not declared as a directory. */
  private removeOldFolders(): void {
    const { task, owner } = this;
    const { graph } = this.planner;
    const unwanted = task.outputs.filter(
      (file) =>
        owner.before.has(file) && file.realFolder && !graph.outputs.folders.has(file) && !owner.staysInPlace(file),
    );
    const inside = (folder: FileNode): FileNode[] =>
      [...owner.before.keys()].filter((file) => isAtOrUnder(file, [folder]));
    // Empty folders hold nobody's work, so they do not keep such an output standing.
    const hollow = unwanted.map(inside).filter((files) => files.every((file) => file.realFolder));
    for (const folder of removeFolders([...this.modes.keys(), ...hollow.flat()])) owner.before.delete(folder);
    for (const folder of this.journal.recoverable && !this.start.restoring
      ? unwanted.filter((each) => each.exists)
      : []) {
      const obstacle = inside(folder).find((file) => !file.realFolder);
      if (obstacle) this.obstacles.push(obstacle);
      const name = obstacle?.name ?? `${folder.name}/${entriesOf(folder.path)[0]?.name ?? ''}`;
      this.trash.events.warn(
        `chain "${chainName(graph, task.chain)}" finds the folder ${folder.name}, where a clean build finds none: it holds ${name}, which is not the step's to remove. Move that away or, if the tool can write into an existing folder, name the output '${folder.name}/'`,
      );
    }
  }

  /** The copied files that a failure takes back although they were there first: git ignores them, or a run has written them. */
  private oldOutputs(): Set<FileNode> {
    const { owner } = this;
    const copied = [...this.earlier.held].flatMap(([file, { how }]) => (how === 'copy' ? file : []));
    if (copied.length === 0) return new Set();
    const [declared, undone, ignores] = [this.declared(), this.undone(), new GitIgnores(this.planner.graph.root)];
    const isOutput = (file: FileNode): boolean => owner.recorded.has(file) || isIgnored(file, ignores);
    return new Set(copied.filter((file) => isUndone(file, declared, undone) && isOutput(file)));
  }

  private declared(): string[] {
    return [...this.task.outputs, ...this.owner.state.buildInfos].map(({ name }) => name);
  }

  /** The outputs that a failure takes back. TypeScript's build info goes with them, since it describes them. */
  private undone(): string[] {
    const { task, owner } = this;
    const outputs = task.steps
      .flatMap(({ output }) => (output && nodeOf(output)) ?? [])
      .filter((file) => !owner.staysInPlace(file));
    return namesOf(outputs.length > 0 ? [...outputs, ...owner.state.buildInfos] : outputs) ?? [];
  }

  /** What the next build needs to roll the task back, should this one be killed. */
  private journalEntry(): Started {
    const { task, owner, bases } = this;
    const { files, outputs } = this.planner.graph;
    const { held } = this.earlier;
    const old = this.oldOutputs();
    const keys = [...task.outputs.map((file) => files.keyOf(file)), ...bases.map((base) => files.key(base))];
    return {
      id: task.id,
      script: this.planner.project.script,
      at: Date.now(),
      inputs: namesOf(this.start.signature.inputs.filter((file) => file.size > 0 && !task.handed.includes(file))),
      outputs: task.outputs.filter((file) => !owner.installed.includes(file)).map((file) => file.name),
      undone: this.undone(),
      patterns: bases.length > 0 ? task.patterns.map(({ cwd, patterns }) => [files.key(cwd), patterns]) : undefined,
      foreign: namesOf(
        [...owner.before.keys()].filter(
          (file) => !owner.isOwn(file) && held.get(file)?.how !== 'move' && !old.has(file),
        ),
      ),
      nested: namesOf(keys.flatMap((key) => outputs.under(key))),
      linked: namesOf(task.outputs.filter((output) => owner.isUserProvided(output))),
      aside: held.size > 0 ? [...held].map(([file, { path }]) => [file.name, files.key(path)]) : undefined,
    };
  }
}

const isSlowRun = (record: TaskRecord | undefined): boolean =>
  record !== undefined && (record.has(Flag.slow) || record.duration >= SLOW_MS);

/** Gives the last good record the identities of its files that are back, so that a large one need not be read. */
function restamp(good: TaskRecord | undefined, standing: readonly Entry[]): void {
  const stamps = new Map(standing.map(({ name, stamp }) => [name, stamp]));
  for (const { name, stamp, position } of good?.outputs() ?? []) {
    const now = stamps.get(name);
    if (now && now.size >= 0 && now.digest === stamp.digest) good?.restamp(position, now.mtime, now.identity);
  }
}
