import type { EventBus } from '../events/event-bus.ts';
import { hashFile } from '../fs/digest.ts';
import { FOLDER } from '../fs/file.ts';
import { moveFile, removeEmptyFolder, removeFile, tryLstat } from '../fs/operations.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { dirname } from '../os/paths.ts';
import type { Planner } from '../plan/planner.ts';
import type { TaskSignature } from '../plan/staleness.ts';
import { ToolState } from '../plan/tool-state.ts';
import type { Journal } from '../state/journal.ts';
import type { Notices } from './notices.ts';
import { isAtOrUnder, type Ownership } from './ownership.ts';
import { recordedOutputs, removeOutputs, unlockFolders } from './remove.ts';
import { rescue, type Trash } from './trash.ts';

/** How a run begins. */
export interface Start {
  readonly signature: TaskSignature;
  /** Under `-B` a tool's state is never used. */
  readonly forced: boolean;
  /** For a restore from the cache: the names of the files that it will write. */
  readonly restoring?: ReadonlySet<string>;
}

/** Clears what stands at a task's outputs before it runs, and lets go of that once the task has passed. */
export class OldOutputs {
  /** Files that may be the user's, each with the path where it waits until the task has passed. */
  readonly backups = new Map<FileNode, string>();
  /** The last run's files. Those that no step declares wait in the trash until the task has made them again. */
  cleared: readonly FileNode[] = [];
  /** Other people's files that keep an output directory from being removed. The task runs again when one goes. */
  readonly obstacles: FileNode[] = [];
  /** The backups of outputs that were edited. */
  private edited: readonly FileNode[] = [];
  /** The backups that the task has made again with the same bytes. */
  private readonly remade = new Set<FileNode>();
  /** Cleared files that leave the trash only if they are made again with this digest. */
  private readonly digests = new Map<FileNode, number>();
  private ownFolders: readonly FileNode[] = [];

  constructor(
    private readonly task: Task,
    private readonly planner: Planner,
    private readonly owner: Ownership,
    private readonly trash: Trash,
    private readonly notices: Notices,
  ) {}

  /** Removes what the task made last time, chooses the backups, and notes everything else in `Ownership`. */
  clear({ signature, forced, restoring }: Start, journal: Journal): void {
    const { task, planner, owner, trash, backups } = this;
    const state = new ToolState(planner, task);
    state.check();
    const recorded = recordedOutputs(planner.graph, task, planner.records.get(task.id));
    const staying = forced ? 'nothing' : state.whatStays(signature);
    const canResume = staying !== 'nothing';
    const { isIncremental } = state;
    owner.state = state;
    owner.resumed = canResume && !restoring;
    owner.preexisting = new Set(recorded.preexisting);
    // A restore replaces each file in one step, so a server that reads them never misses one.
    const stays = (file: FileNode): boolean =>
      owner.staysInPlace(file) || (canResume && !file.symlink && restoring?.has(file.name) === true);
    const preserve = (file: FileNode): void => {
      if (owner.isPersistent(file)) trash.copy(file);
      else backups.set(file, journal.freshPath());
    };

    // The state goes first: without it, a tool trusts none of its outputs.
    const keepsState = owner.resumed && staying === 'both';
    const oldState = keepsState ? [] : [...new Set([...recorded.state, ...state.files(), ...state.stray])];
    unlockFolders(recorded.intact);
    removeOutputs(oldState, trash);
    this.notices.unrecordedState(recorded.state);

    const going = recorded.intact.filter((file) => !stays(file) && !state.covers(file));
    // An incremental tool leaves most outputs alone, so an edit made to one during a run was recorded as its work.
    if (isIncremental) for (const file of going) this.digests.set(file, file.digest);
    removeOutputs(going, trash);
    this.cleared = [...going, ...recorded.intactState];
    for (const file of recorded.intact) if (file.exists) owner.kept.add(file);
    for (const file of recorded.altered.filter((each) => each.exists)) {
      preserve(file);
      if (!backups.has(file)) owner.kept.add(file);
    }
    this.edited = [...backups.keys()];

    for (const output of task.outputs) {
      if (backups.has(output) || !output.invalidate().exists) continue;
      const isFile = output.size !== FOLDER && (output.size >= 0 || output.symlink);
      if (isFile && !owner.kept.has(output)) preserve(output);
      if (!backups.has(output)) owner.note(output);
    }
    for (const file of [...owner.members(), ...(owner.resumed ? state.files() : [])])
      if (!backups.has(file)) owner.note(file);
    for (const file of restoring ? owner.before.keys() : [])
      if (restoring?.has(file.name) && !owner.kept.has(file)) trash.copy(file);
    this.ownFolders = recorded.intact.filter((file) => file.realFolder && !stays(file));
  }

  /** Moves the backups away, which the journal must list first, and removes the folders that this empties. */
  moveBackups(warnsOfObstacles: boolean): void {
    const { owner } = this;
    for (const [file, backup] of this.backups) moveFile(file.invalidate().path, backup);
    // A clean build would find no folder at an output that is not declared as a directory.
    const unwanted = this.task.outputs.filter(
      (file) => file.realFolder && !this.planner.graph.outputs.folders.has(file) && !owner.staysInPlace(file),
    );
    // Empty folders hold nobody's work, so they do not keep such an output standing.
    const hollow = unwanted.flatMap((folder) => {
      const inside = [...owner.before.keys()].filter((file) => isAtOrUnder(file, [folder]));
      return inside.every((file) => file.realFolder) ? inside : [];
    });
    for (const folder of [...this.ownFolders, ...hollow, ...unwanted].sort((a, b) => b.name.length - a.name.length)) {
      if (!removeEmptyFolder(folder.path)) continue;
      owner.before.delete(folder.invalidate());
      owner.kept.delete(folder);
    }
    for (const folder of warnsOfObstacles ? unwanted.filter((each) => each.exists) : []) {
      const inside = [...owner.before.keys()].find((file) => !file.realFolder && isAtOrUnder(file, [folder]));
      if (inside) this.obstacles.push(inside);
      this.notices.folderInTheWay(this.task, folder, inside);
    }
  }

  /** Finds the backups that the task has made again with the same bytes. */
  async compareBackups(): Promise<void> {
    for (const [file, backup] of this.backups) {
      const old = tryLstat(backup);
      if (!old?.isFile() || file.stat().symlink || file.size !== old.size) continue;
      if ((await hashFile(file.path, file.size)) === (await hashFile(backup, old.size))) this.remade.add(file);
    }
  }

  /** After the task has passed: deletes what it has made again, and leaves the rest where the user can get it back. */
  release(events: EventBus): void {
    const { trash, notices, cleared } = this;
    const unreplaced = [...this.backups].filter(([file]) => !file.stat().exists);
    rescue(this.planner.graph.root, unreplaced, 'it was edited, and its step does not make it any more', events);
    const gone = cleared.filter((file) => !tryLstat(file.path));
    trash.drop(
      cleared.filter((file) => tryLstat(file.path) && (this.digests.get(file) ?? file.digest) === file.digest),
    );
    notices.trashed(gone, 'its step does not make it any more');
    // No record has the folders between a pattern's base and its matches, so they go with the last match in them.
    const bases = this.task.patterns.flatMap((listing) => listing.bases());
    for (const file of gone) {
      let folder = dirname(file.path);
      while (bases.some((base) => folder.startsWith(`${base}/`)) && removeEmptyFolder(folder)) folder = dirname(folder);
    }
    for (const [file, backup] of this.backups) {
      if (this.remade.has(file)) removeFile(backup);
      else trash.put(file, backup);
    }
    notices.replaced(this.edited, this.backups);
  }
}
