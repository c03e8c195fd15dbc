import type { FSWatcher } from 'node:fs';
import type { Listing } from '../../fs/listing.ts';
import { entriesOf, STATE_FOLDER, tryLstat } from '../../fs/operations.ts';
import { type PathStamp, stampHolds } from '../../fs/path-stamp.ts';
import type { Scan } from '../../fs/scan.ts';
import { eventsDelivered, watchPromptly } from '../../os/folder-events.ts';
import { basename, dirname, folderPrefix, join, resolve } from '../../os/paths.ts';

/** Linux drops events once 16,384 are queued, and Node does not report that. So a far smaller burst is not trusted. */
const MOST_EVENTS_AT_ONCE = 4000;

/** What to look at. */
export interface Changes {
  /** Whether `matches` has all the files of the listing, and not only those that changed. */
  readonly whole: boolean;
  readonly matches: string[];
  /** Other paths that changed, or have gone. */
  readonly others: string[];
}

/** Tells which files of a listing have changed since the last call. Where events cannot tell, all of them count. */
export class ProjectChanges {
  private readonly watchers = new Map<string, FSWatcher>();
  private readonly changed = new Set<string>();
  /** Links and missing folders, which can change with no event in a watched folder. */
  private unwatched: [string, PathStamp][] = [];
  private trusted = false;
  private burst = 0;

  constructor(private readonly listing: Listing) {}

  async take(): Promise<Changes> {
    await eventsDelivered();
    const holds = this.trusted && this.unwatched.every(([path, stamp]) => stampHolds(path, stamp));
    return (holds ? this.takeChanged() : undefined) ?? this.takeAll();
  }

  /** Whether a change to an entry of this folder would be among the next changes. */
  covers(folder: string): boolean {
    return this.watchers.has(folder);
  }

  /** Counts a path among the next changes. */
  add(path: string): void {
    this.changed.add(path);
  }

  /** Stops watching. The next changes are the whole listing. */
  reset(): void {
    for (const watcher of this.watchers.values()) watcher.close();
    this.watchers.clear();
    this.changed.clear();
    this.trusted = false;
  }

  private takeAll(): Changes {
    const { listing } = this;
    this.reset();
    listing.refresh();
    const { folders } = listing;
    const watched = [...folders].every((folder) => this.watch(folder) || !tryLstat(folder));
    // Watches are limited for each user, so those that are of no use are given back.
    if (!watched) this.reset();
    // An entry may have come between the reading of its folder and the start of the watch.
    if (watched && !listing.lastScan?.holds()) listing.refresh();
    this.trusted = watched && [...listing.folders].every((folder) => folders.has(folder));
    const { stamps } = listing.lastScan as Scan;
    this.unwatched = [...stamps].filter(([path]) => !this.watchers.has(path));
    const prefix = folderPrefix(listing.cwd);
    const matches = listing.paths.map((name) => (/^[./]|\/\./.test(name) ? resolve(listing.cwd, name) : prefix + name));
    return { whole: true, matches, others: [] };
  }

  /** Returns undefined after a change that can reach many files: to ignore rules, a link or a known folder. */
  private takeChanged(): Changes | undefined {
    const changes: Changes = { whole: false, matches: [], others: [] };
    try {
      for (const path of this.changed) {
        const stats = tryLstat(path);
        if (basename(path) === '.gitignore' || this.watchers.has(path) || stats?.isSymbolicLink()) return undefined;
        (stats?.isFile() && this.listing.matches(path) ? changes.matches : changes.others).push(path);
        if (!stats?.isDirectory() || !this.listing.reaches(path)) continue;
        if (!this.watch(path)) return undefined;
        for (const { name } of entriesOf(path)) if (name !== STATE_FOLDER) this.changed.add(join(path, name));
      }
    } catch {
      // The whole scan decides whether a path that cannot be read matters.
      return undefined;
    }
    this.changed.clear();
    return changes;
  }

  private watch(folder: string): boolean {
    const watcher = watchPromptly(folder, (name) => {
      if (this.burst++ === 0) setImmediate(() => (this.burst = 0));
      // An event for the folder itself comes under its own name. A watched parent reports that too.
      const isOwn = name === basename(folder) && !this.watchers.has(dirname(folder));
      if (name === null || isOwn || this.burst > MOST_EVENTS_AT_ONCE) this.trusted = false;
      else if (name !== STATE_FOLDER) this.changed.add(join(folder, name));
    });
    if (watcher) this.watchers.set(folder, watcher);
    return watcher !== undefined;
  }
}
