import { clock } from '../base/clock.ts';
import type { EventBus } from '../events/event-bus.ts';
import { STATE_FOLDER, tryLstat } from '../fs/operations.ts';
import { WATCHES_TREES } from '../os/platform.ts';
import { ChangeSet } from './change-set.ts';
import { DirWatches, type Listener, type Observe } from './dir-watches.ts';
import { observeEvents } from './native.ts';
import { observeByPolling } from './polling.ts';
import { Recheck } from './recheck.ts';
import { observeTree } from './recursive.ts';

/** How long an editor gets to finish a save that has so far only removed or emptied the file. */
const MID_SAVE_MS = 40;

/** Gathers the changes from all watched folders. */
export class EventQueue implements Listener {
  readonly folders: DirWatches;
  readonly recheck: Recheck;
  private changes = new ChangeSet();
  private waitingSince: number | undefined;
  private readonly warned = new Set<string>();

  constructor(
    private readonly root: string,
    poll: number | undefined,
    private readonly events: EventBus,
    private readonly owner: { wake(): void; knows(path: string): boolean; isSource(path: string): boolean },
  ) {
    const matters = (path: string): boolean => owner.knows(path) || this.folders.has(path);
    const observeNatively = (): Observe => (WATCHES_TREES ? observeTree(root) : observeEvents());
    this.folders = new DirWatches(root, poll === undefined ? observeNatively() : observeByPolling(poll, matters), this);
    this.recheck = new Recheck(this.folders, this, matters);
  }

  close(): Promise<void> {
    this.recheck.close();
    return this.folders.close();
  }

  get empty(): boolean {
    return this.changes.empty;
  }

  get hasPaths(): boolean {
    return this.changes.paths.size > 0;
  }

  onEvent(path: string, moved: boolean): void {
    if (path === `${this.root}/${STATE_FOLDER}`) return;
    this.changes.add(path, moved);
    this.recheck.noteEvent(path);
    this.owner.wake();
  }

  onWatched(folder: string): void {
    this.changes.folders.add(folder);
    // All at once: each look again may have to match every pattern.
    if (this.folders.starting === 0) this.owner.wake();
  }

  onTrouble(text: string): void {
    if (!this.warned.has(text)) this.events.warn(text);
    this.warned.add(text);
  }

  /** Whether to wait a moment for the rest of a save. A complete one is never kept waiting. */
  get midSave(): boolean {
    const isHalfSaved = (path: string): boolean => this.owner.isSource(path) && !tryLstat(path)?.size;
    if (![...this.changes.paths.keys()].some(isHalfSaved)) return false;
    this.waitingSince ??= clock();
    return clock() - this.waitingSince < MID_SAVE_MS;
  }

  take(): ChangeSet {
    const { changes, folders } = this;
    this.changes = new ChangeSet();
    this.waitingSince = undefined;
    const replaced = changes.everything
      ? [this.root]
      : [...changes.paths].flatMap(([path, moved]) => (moved && folders.has(path) ? path : []));
    for (const path of replaced) for (const folder of folders.renew(path)) changes.folders.add(folder);
    return changes;
  }
}
