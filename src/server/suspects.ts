import { File } from '../fs/file.ts';
import { parentName } from '../fs/file-table.ts';
import { tryLstat } from '../fs/operations.ts';
import { isPerProcess } from '../os/inheritance.ts';
import { resolve } from '../os/paths.ts';
import { hasStamp, type Snapshot } from '../skip/snapshot.ts';
import type { FolderWatches, WatchedFolder } from './folder-watches.ts';

/** It bounds what an idle server costs, whatever the size of the project. */
const RECHECKED_AT_A_TIME = 400;

interface Entries {
  readonly folder: WatchedFolder;
  readonly indexes: Map<string, number>;
  readonly listener: (name: string) => void;
}

/**
 * The files of a snapshot that have to be looked at. A file is cleared once it is seen to have its stamp while its
 * folder is watched, and stays so until an event names it. One that can change without an event is never cleared.
 */
export class Suspects {
  private readonly suspects = new Set<number>();
  private readonly folders = new Map<string, Entries>();
  /** For each file. Undefined for one whose events cannot be told by its name. */
  private readonly places: (WatchedFolder | undefined)[] = [];
  /** What closes the watches on the files themselves, by index. */
  private readonly closers = new Map<number, (() => void) | undefined>();
  private nextRechecked = 0;

  constructor(
    private readonly root: string,
    private readonly watches: FolderWatches | undefined,
  ) {}

  /** The snapshot must be that of the last call, or follow from it. Throws if the client may see other files. */
  changedFiles({ names, stamps }: Snapshot): number[] {
    while (this.places.length < names.length) this.add(names[this.places.length] as string);
    const changed: number[] = [];
    for (const index of this.suspects) {
      const name = names[index] as string;
      const isWatched = this.watch(name, index);
      if (!hasStamp(stamps, index, new File(name, '', '').stat())) changed.push(index);
      else if (isWatched) this.suspects.delete(index);
    }
    return changed;
  }

  /** Looks at the next few files, for a write through a memory map, or through a new hard link to a file with no watch. */
  recheckSome({ names, stamps }: Snapshot): void {
    const count = this.places.length;
    for (let i = 0; i < Math.min(count, RECHECKED_AT_A_TIME); i++) {
      const index = this.nextRechecked++ % count;
      try {
        const file = new File(resolve(this.root, names[index] as string), '', '');
        if (this.suspects.has(index) || hasStamp(stamps, index, file.stat())) continue;
      } catch {
        // The next request meets the same obstacle.
      }
      this.suspects.add(index);
    }
  }

  close(): void {
    for (const { folder, listener } of this.folders.values()) folder.listeners.delete(listener);
    for (const close of this.closers.values()) close?.();
  }

  /** Says whether the file's next change will cause an event. That of a link's target, or of a mounted file, may not. */
  private watch(name: string, index: number): boolean {
    const folder = this.places[index];
    if (!folder?.isTrusted) return false;
    const stats = tryLstat(name);
    if (!stats) return true;
    if (stats.dev !== folder.device) return false;
    if (!stats.isFile() || stats.nlink > 1) return stats.isDirectory();
    try {
      // The folder is not told when the file gets another hard link.
      this.closers.get(index)?.();
      this.closers.set(
        index,
        this.watches?.watchFile(name, () => this.suspects.add(index)),
      );
      return true;
    } catch {
      return false;
    }
  }

  private add(name: string): void {
    if (isPerProcess(name)) throw new Error(`${name} is another file in the client`);
    const index = this.places.length;
    const entry = name.slice(name.lastIndexOf('/') + 1);
    const entries = entry === '' || entry === '.' ? undefined : this.entriesOf(parentName(name));
    entries?.indexes.set(entry, index);
    this.places.push(entries?.folder);
    this.suspects.add(index);
  }

  private entriesOf(name: string): Entries | undefined {
    let entries = this.folders.get(name);
    if (entries || !this.watches) return entries;
    const indexes = new Map<string, number>();
    const listener = (entry: string): void => {
      const index = indexes.get(entry);
      if (index !== undefined) this.suspects.add(index);
    };
    entries = { folder: this.watches.get(resolve(this.root, name)), indexes, listener };
    entries.folder.listeners.add(listener);
    this.folders.set(name, entries);
    return entries;
  }
}
