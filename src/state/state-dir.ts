import type { EventBus } from '../events/event-bus.ts';
import { removeDrafts, STATE_FOLDER } from '../fs/operations.ts';
import { Journal } from './journal.ts';
import { Lock, liveFolder } from './lock.ts';
import { HEARTBEAT_MS, newOwnerName, showAlive } from './owner.ts';
import { PeakMemory } from './peak-memory.ts';
import { RecordStore } from './record-store.ts';

/** A root's `.tsbuild` folder, as one process uses it. */
export class StateDir {
  readonly journal: Journal;
  readonly peaks: PeakMemory;
  private readonly lock: Lock;
  private held = false;
  /** Of the build that entered. */
  private signal: AbortSignal | undefined;
  private regaining: Promise<void> | undefined;
  private heartbeat: NodeJS.Timeout | undefined;

  constructor(
    private readonly root: string,
    private readonly events: EventBus,
    /** A temporary folder to use instead. Records then last as long as this object, and there is no lock. */
    scratch?: string,
    readonly records = new RecordStore(scratch === undefined ? root : undefined),
  ) {
    const owner = newOwnerName(root);
    this.peaks = new PeakMemory(scratch === undefined ? root : undefined);
    this.journal = new Journal(scratch ?? `${liveFolder(root)}/${owner}`, owner, scratch === undefined);
    this.lock = new Lock(root, owner);
  }

  /** Takes the lock, and has `recover` clear up after each dead build. Says whether another build may have been at work. */
  async enter(signal: AbortSignal, recover: (folder: string) => Promise<void>): Promise<boolean> {
    if (this.held || !this.journal.recoverable) return false;
    const abandoned = await this.lock.acquire(signal, (text) => this.events.say(text));
    this.held = true;
    this.signal = signal;
    this.heartbeat ??= setInterval(() => this.beat(), HEARTBEAT_MS).unref();
    removeDrafts(`${this.root}/${STATE_FOLDER}`);
    const loaded = this.records.load((text) => this.events.warn(text));
    for (const folder of abandoned) await recover(folder);
    return loaded || abandoned.length > 0;
  }

  leave(): void {
    if (!this.held) return;
    this.held = false;
    try {
      this.records.flush();
      this.peaks.save((id) => this.records.get(id) !== undefined);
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
  regainLock(): Promise<void> | undefined {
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
