import { mkdirSync, type Stats } from 'node:fs';
import type { EventBus } from '../events/event-bus.ts';
import { FOLDER, hashAll } from '../fs/file.ts';
import { tryLstat } from '../fs/operations.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { dirname } from '../os/paths.ts';
import type { Planner } from '../plan/planner.ts';
import { undeclaredDirWarnings } from '../plan/unforeseen-dirs.ts';
import type { Journal, Started } from '../state/journal.ts';
import type { Entry } from '../state/record.ts';
import { markUserProvided, OBSTACLE } from '../state/stamp-kinds.ts';
import { Notices } from './notices.ts';
import { OldOutputs, type Start } from './old-outputs.ts';
import { Ownership } from './ownership.ts';
import { removeOutputs, unlockFolders } from './remove.ts';
import { rescue, Trash, tryPutBack } from './trash.ts';

const namesOf = (files: readonly FileNode[]): string[] | undefined =>
  files.length > 0 ? files.map((file) => file.name) : undefined;

/** One run's changes to a task's outputs: `begin`, then `collect` or `rollback`, then `end`. */
export class OutputTransaction {
  readonly owner: Ownership;
  private readonly trash: Trash;
  private readonly notices: Notices;
  private readonly old: OldOutputs;
  /** The folders that the task writes into, as they were at the start. */
  private readonly folders: [path: string, Stats | undefined][] = [];
  /** The journal has the task as running. */
  private begun = false;

  constructor(
    private readonly task: Task,
    private readonly planner: Planner,
    private readonly journal: Journal,
    private readonly events: EventBus,
  ) {
    const { graph } = planner;
    this.owner = new Ownership(graph, task);
    // With no records, there is no .tsbuild to keep a trash in.
    this.trash = new Trash(() => (journal.recoverable ? graph.root : journal.freshPath()));
    this.notices = new Notices(graph, events, this.owner, this.trash, journal.recoverable);
    this.old = new OldOutputs(task, planner, this.owner, this.trash, this.notices);
  }

  /** Leaves the outputs as a clean build would find them, or as the last run left them if the tool can go on from there. */
  begin(start: Start): void {
    const { task, journal } = this;
    const { outputs } = this.planner.graph;
    this.old.clear(start, journal);
    if (!task.hasOutputs && !this.owner.state?.places.length) return;
    const bases = task.patterns.flatMap((listing) => listing.bases());
    journal.begin(this.journalEntry(bases));
    this.begun = true;
    this.old.moveBackups(journal.recoverable && !start.restoring);
    const folderFor = (output: FileNode): string =>
      outputs.folders.has(output) && !outputs.optional.has(output) ? output.path : dirname(output.path);
    for (const folder of [...task.outputs.map(folderFor), ...bases]) {
      const stats = tryLstat(folder);
      if (!stats) mkdirSync(folder, { recursive: true });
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

  /** The entries for the record: the declared outputs, the further files that the task wrote, and its state. */
  async collect(): Promise<Entry[]> {
    const { task, planner, owner } = this;
    const written = owner.written();
    const state = owner.state?.files() ?? [];
    for (const file of [...written, ...state]) file.writer = task;
    for (const warning of undeclaredDirWarnings(planner, task, written)) this.events.warn(warning);
    if (written.length > 0 || task.outputs.some(({ size }) => size === FOLDER)) planner.graph.programs.invalidate();
    await hashAll([...task.outputs, ...written, ...state].filter((file) => !file.stat().symlink));
    await this.old.compareBackups();
    this.notices.preexisting(new Set(written.filter((file) => !owner.isOwn(file))));

    const entry = (file: FileNode, role?: Entry['role']): Entry => {
      const stamp = file.outputStamp();
      return { name: file.name, stamp: owner.isUserProvided(file) ? markUserProvided(stamp) : stamp, role };
    };
    return [
      ...task.outputs.map((file) => entry(file)),
      ...written.map((file) => entry(file, owner.isOwn(file) ? undefined : 'preexisting')),
      ...this.old.obstacles
        .filter((file) => !written.includes(file))
        .map(({ name }): Entry => ({ name, stamp: OBSTACLE, role: 'preexisting' })),
      ...state.map((file) => entry(file, 'state')),
    ];
  }

  /** What stood at or under the outputs and still does, less the members that `collect` gave. */
  unowned(collected: readonly Entry[]): FileNode[] {
    const members = collected.slice(this.task.outputs.length).filter(({ stamp }) => stamp !== OBSTACLE);
    const own = new Set(members.map(({ name }) => name));
    return [...this.owner.before.keys()].filter((file) => !own.has(file.name) && tryLstat(file.path));
  }

  /**
   * Removes what the task wrote, and returns the entries of its files that still stand. `typeErrors` says that tsc
   * ran to its end and failed only for errors in the code, which leaves its outputs whole.
   */
  async rollback(typeErrors: boolean): Promise<Entry[]> {
    const { task, owner, old } = this;
    const { graph, records } = this.planner;
    if (this.begun) {
      const state = owner.state?.files() ?? [];
      const all = [...owner.members(false), ...task.outputs, ...state].filter((file) => file.exists);
      const isUntouched = all.length === owner.before.size && !all.some((file) => owner.hasChanged(file));
      if (owner.resumed && (isUntouched || (typeErrors && owner.state?.isTypeScript))) return this.collect();
      // An original that could not be moved to its backup is still in its place.
      const unmoved = new Set([...old.backups].filter(([, backup]) => !tryLstat(backup)).map(([file]) => file));
      const partial = all.filter((file) => !unmoved.has(file) && owner.isPartial(file));
      unlockFolders([...owner.kept]);
      removeOutputs(partial, this.trash);
      this.notices.trashed([...partial, ...old.cleared], 'it was taken for an output, and its step did not finish');
      const displaced = [...old.backups].filter(([file, backup]) => !unmoved.has(file) && !tryPutBack(file, backup));
      rescue(graph.root, displaced, 'its step did not finish, and its place is taken', this.events);
      this.end(false);
    }
    const record = records.get(task.id);
    const earlier = record?.outputs() ?? [];
    return earlier.filter(({ name, role }) => role !== 'state' && graph.files.get(name).invalidate().exists);
  }

  /** Ends the transaction. If the task passed, its record must be written first. */
  end(passed: boolean): void {
    if (passed && this.begun) this.old.release(this.events);
    this.trash.close();
    if (this.begun) this.journal.end(this.task.id);
    this.begun = false;
  }

  /** What the next build needs to roll the task back, should this one be killed. */
  private journalEntry(bases: readonly string[]): Started {
    const { task, owner } = this;
    const { files, outputs } = this.planner.graph;
    const keys = [...task.outputs.map((file) => files.keyOf(file)), ...bases.map((base) => files.key(base))];
    const backups = [...this.old.backups].map(([file, backup]) => [file.name, files.key(backup)] as const);
    return {
      id: task.id,
      at: Date.now(),
      outputs: task.outputs.filter((file) => !owner.installed.includes(file)).map((file) => file.name),
      patterns: bases.length > 0 ? task.patterns.map(({ cwd, patterns }) => [files.key(cwd), patterns]) : undefined,
      foreign: namesOf([...owner.before.keys()].filter((file) => !owner.kept.has(file))),
      nested: namesOf(keys.flatMap((key) => outputs.under(key))),
      linked: namesOf(task.outputs.filter((output) => owner.isUserProvided(output))),
      aside: backups.length > 0 ? backups : undefined,
    };
  }
}
