import type { EventBus } from '../events/event-bus.ts';
import { removeDrafts, STATE_FOLDER } from '../fs/operations.ts';
import { Journal } from './journal.ts';
import { Lock, liveFolder } from './lock.ts';
import { HEARTBEAT_MS, newOwnerName, showAlive } from './owner.ts';
import { RecordStore } from './record-store.ts';

/** Where jobs keep what they learn and what they need for a while. */
export interface Storage {
  readonly records: RecordStore;
  readonly journal: Journal;
}

/** A root's `.tsbuild` folder, as one process uses it. */
export class StateDir implements Storage {
  readonly records: RecordStore;
  readonly journal: Journal;
  private readonly lock: Lock;
  private held = false;
  /** Of the build that entered. */
  private signal: AbortSignal | undefined;
  private regaining: Promise<void> | undefined;
  private heartbeat: NodeJS.Timeout | undefined;

  constructor(
    private readonly root: string,
    private readonly events: EventBus,
  ) {
    const owner = newOwnerName(root);
    this.records = new RecordStore(root);
    this.journal = new Journal(`${liveFolder(root)}/${owner}`, owner, () => this.regainLock());
    this.lock = new Lock(root, owner);
  }

  /** Takes the lock and clears up after dead builds. Says whether another build may have been at work. */
  async enter(signal: AbortSignal): Promise<boolean> {
    if (this.held) return false;
    const abandoned = await this.lock.acquire(signal, (text) => this.events.say(text));
    this.held = true;
    this.signal = signal;
    this.heartbeat ??= setInterval(() => this.beat(), HEARTBEAT_MS).unref();
    removeDrafts(`${this.root}/${STATE_FOLDER}`);
    const loaded = this.records.load((text) => this.events.warn(text));
    for (const folder of abandoned) {
      await (await import('../outputs/recover.ts')).recover(this.root, folder, this.records, this.events);
    }
    return loaded || abandoned.length > 0;
  }

  leave(): void {
    if (!this.held) return;
    this.held = false;
    try {
      this.records.flush();
      this.journal.rest();
      showAlive(this.journal.folder);
    } finally {
      this.lock.release();
    }
  }

  close(): void {
    clearInterval(this.heartbeat);
    try {
      this.journal.close();
    } finally {
      this.leave();
    }
  }

  /** Without the lock, as in an idle watcher, it is the journal's folder that shows that this process is alive. */
  private beat(): void {
    showAlive(this.held ? this.lock.path : this.journal.folder);
    if (!this.held) return;
    this.journal.countLosses();
    try {
      this.lock.keep();
    } catch {
      // The disk is in the way, and the step that next starts will say so.
    }
  }

  /** Removing `.tsbuild` frees the lock. If another build has taken it, this waits for that one to end. */
  private regainLock(): Promise<void> | undefined {
    const { signal } = this;
    if (this.regaining || !this.held || !signal || this.lock.keep()) return this.regaining;
    this.regaining = this.lock
      .acquire(signal, (text) => this.events.say(text))
      .then(() => (this.held ? this.records.catchUp() : this.lock.release()))
      .finally(() => {
        this.regaining = undefined;
      });
    return this.regaining;
  }
}
