import { hashFile } from '../fs/digest.ts';
import { NO_CONTENT } from '../fs/file.ts';
import { STATE_FOLDER, tryLstat } from '../fs/operations.ts';
import type { FileNode } from '../graph/model.ts';
import { basename, dirname } from '../os/paths.ts';
import { type Entry, Flag, type TaskRecord } from '../state/record.ts';
import { isTransient, kindOf } from '../state/stamp-kinds.ts';
import { type Aside, drop, hasRoomFor, putBack, type Shelf, setAside } from './aside.ts';
import { LEFT_BY_FAILURE } from './come-back.ts';
import { leftoverStamp } from './entries.ts';
import type { Ownership } from './ownership.ts';
import { expendableWith } from './recorded.ts';
import { because, type Displaced, type Notice, type Trash } from './trash.ts';

/** How a file goes to the trash. It is expendable `always`, or if it was `quick` to make, or else not. */
interface Fate {
  readonly notice?: Notice;
  readonly expendable?: 'always' | 'quick';
}

const UNWRITTEN = because('its step does not make it any more');
const OVERWRITTEN = because('a run that did not pass has written another in its place');
const RESCUED: Fate = {};
const FATES = {
  edited: { notice: (files, place) => `${files} was edited, and is made again: the edit is in ${place}` },
  unrecorded: { notice: (files, place) => `${files} was in no record, and is replaced: the old file is in ${place}` },
  adopted: { notice: because('its step has replaced it, and could not make it again as it was') },
  replaced: { expendable: 'always' },
  superseded: { expendable: 'quick' },
  usersUnwritten: { notice: UNWRITTEN },
  unwritten: { notice: UNWRITTEN, expendable: 'quick' },
  unwrittenMember: { notice: UNWRITTEN, expendable: 'always' },
  usersOverwritten: { notice: OVERWRITTEN },
  overwritten: { notice: OVERWRITTEN, expendable: 'quick' },
} satisfies Record<string, Fate>;

/** Up to this much, other people's files among the outputs are copied for every run. Each counts as at least 64 KiB. */
const MOST_COPIED = 16 * 1024 * 1024;

/** The files that stood at a task's outputs when it started. They are kept until the run shows what is to become of them. */
export class EarlierFiles {
  readonly held = new Map<FileNode, Aside>();
  /** Those that the task has made again with the same bytes. */
  private readonly remade = new Set<FileNode>();
  /** A success may not stand in for the last run: a later step is to edit its work, or an input was swapped under that run. */
  private readonly isUncertain: boolean;

  constructor(
    private readonly owner: Ownership,
    private readonly trash: Trash,
    private readonly last: TaskRecord | undefined,
  ) {
    const wasSwapped = ({ stamp }: Entry): boolean => kindOf(stamp) === 'changedDuringRun' && !isTransient(stamp);
    this.isUncertain = last !== undefined && (last.has(Flag.edited) || last.inputs().some(wasSwapped));
  }

  /**
   * Chooses how to keep each file. One that stays may be overwritten, which only a copy outlasts. Where the user has many,
   * the smallest are copied, and those that the last good run, which ended at `provenAt`, has not been seen to leave alone.
   */
  plan(moving: readonly FileNode[], staying: readonly FileNode[], shelf: Shelf, provenAt: number): void {
    const { owner } = this;
    for (const file of moving) this.held.set(file, { path: shelf.pathFor(file), how: 'move' });
    let weight = 0;
    for (const file of staying.toSorted((a, b) => a.size - b.size)) {
      const isUsers = owner.isUsers(file);
      if (isUsers) weight += Math.max(file.size, 64 * 1024);
      const wantsCopy = isUsers && (weight <= MOST_COPIED || owner.recorded.has(file) || file.ctime > provenAt);
      const how = wantsCopy && hasRoomFor(file) ? 'copy' : 'link';
      if (wantsCopy && how === 'link')
        this.trash.events.warn(`there is no room for a copy of ${file.name}, so it is lost if its step overwrites it`);
      this.held.set(file, { path: shelf.pathFor(file), how });
    }
  }

  /** Carries out the plan, which the journal must list first. */
  async setAside(): Promise<void> {
    const { before } = this.owner;
    const planned = [...this.held];
    this.held.clear();
    for (const [file, aside] of planned) {
      if (await setAside(file, aside)) this.held.set(file, aside);
      if (aside.how === 'move') before.delete(file);
      // A new link changes the file's ctime.
      else if (aside.how === 'link') this.owner.note(file.invalidate());
    }
  }

  /** After the run: drops the links and copies that hold nothing more than the file in place does. */
  dropUnneeded(): void {
    for (const [file, { path, how }] of this.held) {
      if (basename(dirname(path)) === STATE_FOLDER && !tryLstat(path))
        this.trash.events.warn(
          `the earlier ${file.name} is lost: it lay in ${dirname(path)}, which went as its step ran`,
        );
      if (how === 'move') continue;
      const isUnchanged = !this.owner.hasChanged(file.invalidate());
      if (!isUnchanged && tryLstat(path)?.ino !== tryLstat(file.path)?.ino) continue;
      if (!isUnchanged && file.exists && this.owner.isUsers(file))
        this.trash.events.warn(`${file.name} was overwritten as its step ran, and was too large to keep a copy of`);
      drop(path);
      this.held.delete(file);
      if (isUnchanged) this.owner.note(file.invalidate());
    }
  }

  /** Puts back the wanted files whose place is free, and returns them. */
  putBack(isWanted: (file: FileNode) => boolean): FileNode[] {
    return [...this.held.keys()].filter((file) => {
      if (!isWanted(file) || !putBack(file, (this.held.get(file) as Aside).path)) return false;
      this.held.delete(file);
      this.owner.note(file);
      return true;
    });
  }

  /** Leaves a copy in the trash of each of these that is hard to make again, unless one is there. */
  async insure(files: readonly FileNode[], shelf: Shelf): Promise<void> {
    const { owner, trash } = this;
    const isQuick = expendableWith(this.last) !== undefined;
    const copies: Displaced[] = [];
    for (const file of files.filter((each) => !isQuick || owner.isUsers(each))) {
      const known = owner.recorded.get(file);
      if ((known?.isSame && trash.find(known.entry)) || !hasRoomFor(file)) continue;
      const path = shelf.pathFor(file);
      if (await setAside(file, { path, how: 'copy' })) copies.push([file, path]);
    }
    trash.put(copies, undefined);
  }

  /** Finds the user's files, or with `all` any, that the task has made again with the same bytes. */
  async compare(all: boolean): Promise<void> {
    for (const [file, { path }] of this.held) {
      if (!all && !this.owner.isUsers(file)) continue;
      const known = this.owner.recorded.get(file);
      const old = known?.isSame ? undefined : tryLstat(path);
      if (known?.isSame && file.exists && file.size === known.entry.stamp.size) {
        const digest = all ? leftoverStamp(file).digest : file.outputStamp().digest;
        if (digest !== NO_CONTENT && digest === known.entry.stamp.digest) this.remade.add(file);
      } else if (old?.isFile() && !file.stat().symlink && file.size === old.size) {
        const [now, before] = await Promise.all(
          [file.path, path].map((each) => hashFile(each, old.size).catch(() => each)),
        );
        if (now === before) this.remade.add(file);
      }
    }
  }

  /**
   * After a failure, moves to the trash what an earlier failure had left, and holds the last good file in its stead.
   * A leftover stays if the trash no longer has that.
   */
  dropLeftovers(good: TaskRecord | undefined): void {
    const { recorded } = this.owner;
    const entries = new Map(good?.outputs().map((entry) => [entry.name, entry]));
    const leftovers: Displaced[] = [];
    for (const [file, { path, how }] of this.held) {
      const entry = entries.get(file.name);
      if (how !== 'move' || this.owner.isUsers(file) || entry?.stamp.digest === recorded.get(file)?.entry.stamp.digest)
        continue;
      const isWanted = entry !== undefined && entry.stamp.size >= 0 && !tryLstat(file.path);
      const from = isWanted ? this.trash.find(entry) : undefined;
      if (isWanted && from === undefined) continue;
      if (this.remade.has(file)) drop(path);
      else leftovers.push([file, path]);
      this.held.delete(file);
      if (!entry || from === undefined) continue;
      this.held.set(file, { path: from, how });
      recorded.set(file, { entry, isSame: true, isUsers: entry.role === 'adopted', isFixed: false });
    }
    this.trash.put(leftovers, LEFT_BY_FAILURE, expendableWith(this.last));
  }

  /** Deletes what a success has replaced, and leaves all else where the user can get it back. */
  release(passed: boolean): void {
    const fates = new Map<Fate, Displaced[]>();
    for (const [file, { path }] of this.held) {
      const fate = this.remade.has(file) ? undefined : this.fateOf(file, passed);
      if (fate === undefined) drop(path);
      else if (!fates.get(fate)?.push([file, path])) fates.set(fate, [[file, path]]);
    }
    this.held.clear();
    const { trash, last } = this;
    for (const [fate, files] of fates) {
      if (fate === RESCUED) trash.rescue(files, 'it may be the only copy, and its step does not make it any more');
      else if (fate.expendable === 'always' && !last?.has(Flag.precious)) trash.put(files, fate.notice, []);
      else trash.put(files, fate.notice, fate.expendable && expendableWith(last));
    }
  }

  /** Undefined for a file that is deleted. */
  private fateOf(file: FileNode, passed: boolean): Fate | undefined {
    const { owner } = this;
    const known = owner.recorded.get(file);
    const isUsers = owner.isUsers(file);
    if (!passed) return isUsers ? FATES.usersOverwritten : FATES.overwritten;
    if (!file.exists) {
      if (known && known.entry.role !== 'state' && (!known.isSame || owner.isOnlyCopy)) return RESCUED;
      return isUsers ? FATES.usersUnwritten : owner.isInFolder(file) ? FATES.unwrittenMember : FATES.unwritten;
    }
    // The last run wrote it too, or else the user did meanwhile.
    if (known?.isFixed && known.isSame) return FATES.replaced;
    if (isUsers) return known ? (known.isSame ? FATES.adopted : FATES.edited) : FATES.unrecorded;
    if (this.isUncertain) return FATES.superseded;
    // An incremental tool leaves most outputs alone, so an edit made to one during a run was recorded as its work.
    return owner.state.isIncremental && file.digest !== known?.entry.stamp.digest ? FATES.replaced : undefined;
  }
}
