import { removeDrafts, STATE_FOLDER } from '../disk/operations.ts';
import type { EventBus } from '../events/event-bus.ts';
import { Journal } from '../records/journal.ts';
import { Lock, liveFolder } from '../records/lock.ts';
import { newOwnerName } from '../records/owner.ts';
import { RecordStore } from '../records/store.ts';

/** Where jobs keep what they learn and what they need for a while. */
export interface Storage {
  readonly records: RecordStore;
  readonly journal: Journal;
}

/** A root's `.tsbuild` folder, as one process uses it. */
export class Workspace implements Storage {
  readonly records: RecordStore;
  readonly journal: Journal;
  private readonly lock: Lock;
  private held = false;

  constructor(
    private readonly root: string,
    private readonly events: EventBus,
  ) {
    const owner = newOwnerName(root);
    this.records = new RecordStore(root);
    this.journal = new Journal(`${liveFolder(root)}/${owner}`, owner);
    this.lock = new Lock(root, owner);
  }

  /** Takes the lock and clears up after dead builds. Says whether another build may have been at work. */
  async enter(signal: AbortSignal): Promise<boolean> {
    if (this.held) return false;
    const abandoned = await this.lock.acquire(signal, (text) => this.events.say(text));
    this.held = true;
    removeDrafts(`${this.root}/${STATE_FOLDER}`);
    const loaded = this.records.load((text) => this.events.warn(text));
    for (const folder of abandoned) {
      await (await import('./recover.ts')).recover(this.root, folder, this.records, this.events);
    }
    return loaded || abandoned.length > 0;
  }

  leave(): void {
    if (!this.held) return;
    this.held = false;
    try {
      this.records.flush();
      this.journal.rest();
    } finally {
      this.lock.release();
    }
  }

  close(): void {
    try {
      this.journal.close();
    } finally {
      this.leave();
    }
  }
}
