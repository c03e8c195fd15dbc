import assert from 'node:assert/strict';
import type { Disk } from './disk.ts';

const REFUGES = ['.tsbuild/rescued', '.tsbuild/trash'];

export const isUsers = (text: string | undefined): boolean => text?.startsWith('<save ') === true;

/** The model's own account of what the user wrote, and of the files in output folders that are not a step's. */
export class Ledger {
  /** In an output folder and in no record. These stay at their paths. */
  readonly foreign = new Set<string>();
  /** They came into an output folder at a time when they could be taken for a product. */
  readonly doubtful = new Set<string>();
  /** By path, the mark of the user's last save. */
  private readonly saves = new Map<string, string>();
  /** By mark, the path of each save that has been found in a refuge. */
  private readonly moved = new Map<string, string>();
  /** The paths whose last save came into being during a build, and so may be on record as a step's own bytes. */
  private readonly mistakable = new Set<string>();
  private count = 0;

  constructor(private readonly disk: Disk) {}

  /** Writes a text that no other file holds. */
  save(name: string, inBuild = false): void {
    if (!inBuild) this.mistakable.delete(name);
    else if (!this.disk.has(name) && this.doubtful.has(name)) this.mistakable.add(name);
    const mark = `<save ${++this.count}>`;
    this.disk.write(name, mark);
    this.saves.set(name, mark);
  }

  /** The last save at this path may now be gone, by the user's or a tool's own doing. */
  release(name: string): void {
    this.saves.delete(name);
  }

  /** As `release`, for a tool that is about to overwrite the path. A save that was set aside is still owed. */
  overwrite(name: string): void {
    const mark = this.saves.get(name);
    if (mark && this.disk.tryRead(name)?.includes(mark)) this.release(name);
  }

  /** A step makes a file of this name. A save that passed for its old product is replaced, as the tool would do. */
  remake(name: string): void {
    if (this.mistakable.delete(name)) this.release(name);
  }

  /** The user deletes the refuges. */
  releaseMoved(): void {
    this.check();
    this.moved.clear();
  }

  isProduct(name: string): boolean {
    return !this.foreign.has(name) && !this.doubtful.has(name);
  }

  /** For when no step is running. */
  check(): void {
    const { disk, saves, moved } = this;
    for (const [name, mark] of saves) {
      if (disk.tryRead(name)?.includes(mark)) continue;
      saves.delete(name);
      moved.set(mark, name);
    }
    const kept = moved.size > 0 ? REFUGES.flatMap((folder) => disk.list(folder)).map((name) => disk.read(name)) : [];
    for (const [mark, name] of moved) {
      assert(kept.join().includes(mark), `the user's ${mark} to ${name} is lost`);
    }
    for (const name of this.foreign) assert(disk.has(name), `${name} was in no record, and is gone from its path`);
  }
}
