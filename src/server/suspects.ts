import { File } from '../fs/file.ts';
import { parentName } from '../fs/file-table.ts';
import { isPerProcess } from '../os/inheritance.ts';
import { resolve } from '../os/paths.ts';
import { hasStamp, type Snapshot } from '../skip/snapshot.ts';
import type { FolderWatch } from './folder-watch.ts';
import type { Watches } from './watches.ts';

/** How many files are dealt with at a time while the server is idle, so that no request waits long. */
const AT_A_TIME = 400;

interface Entries {
  readonly folder: FolderWatch;
  readonly indexes: Map<string, number>;
  readonly listener: (name?: string) => void;
}

const entryOf = (name: string): string => name.slice(name.lastIndexOf('/') + 1);

/**
 * The files of a snapshot that have to be looked at. A file is cleared once it is seen to have its stamp while it is
 * watched, and stays so until an event names it. One that can change without an event is never cleared.
 * Each call's snapshot must be that of the one before, or follow from it.
 */
export class Suspects {
  private readonly suspects = new Set<number>();
  private readonly folders = new Map<string, Entries>();
  /** For each file. Undefined for one whose events cannot be told by its name. */
  private readonly places: (FolderWatch | undefined)[] = [];
  /** The suspects that the last request found unchanged, and left for `clearSome`. */
  private unchanged: number[] = [];
  private nextRechecked = 0;

  constructor(
    private readonly root: string,
    private readonly watches: Watches | undefined,
  ) {}

  /** Throws if the client may see other files than the server. */
  changedFiles(snapshot: Snapshot): number[] {
    const { names, stamps } = snapshot;
    while (this.places.length < names.length) this.add(names[this.places.length] as string);
    const changed: number[] = [];
    this.unchanged = [];
    for (const index of this.suspects) {
      if (!hasStamp(stamps, index, new File(names[index] as string, '', '').stat())) changed.push(index);
      else if (this.places[index]) this.unchanged.push(index);
    }
    return changed;
  }

  /** Watches and clears the next few unchanged files, and says whether more are left. */
  clearSome(snapshot: Snapshot): boolean {
    for (const index of this.unchanged.splice(-AT_A_TIME)) {
      const isCovered = this.places[index]?.cover(entryOf(snapshot.names[index] as string));
      if (isCovered && this.hasItsStamp(snapshot, index)) this.suspects.delete(index);
    }
    return this.unchanged.length > 0;
  }

  /** Looks at the next few files, for a write through a memory map, or through a new hard link to a file with no watch. */
  recheckSome(snapshot: Snapshot): void {
    const count = this.places.length;
    for (let i = 0; i < Math.min(count, AT_A_TIME); i++) {
      const index = this.nextRechecked++ % count;
      if (!this.suspects.has(index) && !this.hasItsStamp(snapshot, index)) this.suspects.add(index);
    }
  }

  close(): void {
    for (const { folder, listener } of this.folders.values()) folder.listeners.delete(listener);
  }

  private hasItsStamp({ names, stamps }: Snapshot, index: number): boolean {
    try {
      return hasStamp(stamps, index, new File(resolve(this.root, names[index] as string), '', '').stat());
    } catch {
      // The next request meets the same obstacle.
      return false;
    }
  }

  private add(name: string): void {
    if (isPerProcess(name)) throw new Error(`${name} is another file in the client`);
    const index = this.places.length;
    const entry = entryOf(name);
    const entries = entry === '' || entry === '.' ? undefined : this.entriesOf(parentName(name));
    entries?.indexes.set(entry, index);
    this.places.push(entries?.folder);
    this.suspects.add(index);
  }

  private entriesOf(name: string): Entries | undefined {
    if (this.folders.has(name)) return this.folders.get(name);
    const folder = this.watches?.get(resolve(this.root, name));
    if (!folder) return undefined;
    const indexes = new Map<string, number>();
    const listener = (entry?: string): void => {
      for (const index of entry === undefined ? indexes.values() : [indexes.get(entry)])
        if (index !== undefined) this.suspects.add(index);
    };
    folder.listeners.add(listener);
    return this.folders.set(name, { folder, indexes, listener }).get(name);
  }
}
