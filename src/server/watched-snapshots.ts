import { foldIn } from '../fs/folding.ts';
import type { Snapshot } from '../skip/snapshot.ts';
import { readSnapshot, snapshotPath, writeSnapshot } from '../skip/snapshot-file.ts';
import type { SnapshotStore } from '../skip/store.ts';
import { versionAt } from '../state/records-file.ts';
import { Suspects } from './suspects.ts';
import { Watches } from './watches.ts';

const MOST_KEPT = 4;

interface Kept {
  snapshot: Snapshot;
  /** Of its file, which another tsbuild may replace. */
  version: string;
  isUnsaved?: boolean;
  suspects?: Suspects;
}

/** Keeps the latest snapshots in memory, and looks only at those of their files that may have changed. */
export class WatchedSnapshots implements SnapshotStore {
  /** By key, with the one that was last used at the end. */
  private readonly kept = new Map<string, Kept>();
  private readonly watches: Watches | undefined;

  constructor(
    private readonly root: string,
    cookieFolder: string,
  ) {
    // Where case is ignored, an event may spell a name otherwise.
    this.watches = foldIn(root) ? undefined : new Watches(cookieFolder);
  }

  /** After this, `changedFiles` knows of every change that was made before. */
  async catchUp(): Promise<void> {
    await this.watches?.catchUp();
  }

  read(root: string, key: string, records: string): Snapshot | undefined {
    const version = this.versionOf(key);
    let kept = this.kept.get(key);
    this.kept.delete(key);
    if (kept?.version !== version) {
      kept?.suspects?.close();
      const snapshot = readSnapshot(root, key, records);
      kept = snapshot && { snapshot, version };
    }
    if (kept) this.kept.set(key, kept);
    for (const [oldest, { suspects }] of [...this.kept].slice(0, -MOST_KEPT)) {
      suspects?.close();
      this.kept.delete(oldest);
    }
    return kept?.snapshot.head.records === records ? kept.snapshot : undefined;
  }

  /** One that follows from the kept one has the same files at the same indexes, and stays in memory until `save`. */
  write(root: string, snapshot: Snapshot): void {
    const kept = this.kept.get(snapshot.head.key);
    if (kept?.snapshot.outline === snapshot.outline) Object.assign(kept, { snapshot, isUnsaved: true });
    else writeSnapshot(root, snapshot);
  }

  /** Writes the snapshots that only the server has, for a build without it. */
  save(): void {
    for (const [key, kept] of this.kept) {
      try {
        if (!kept.isUnsaved || kept.version !== this.versionOf(key)) continue;
        writeSnapshot(this.root, kept.snapshot);
        Object.assign(kept, { version: this.versionOf(key), isUnsaved: false });
      } catch {
        // That build only takes longer.
      }
    }
  }

  changedFiles(snapshot: Snapshot): number[] {
    const kept = this.kept.get(snapshot.head.key) as Kept;
    kept.suspects ??= new Suspects(this.root, this.watches);
    return kept.suspects.changedFiles(snapshot);
  }

  /** Spares later requests the look at a few more files, and says whether there is more to do. */
  clearSome(): boolean {
    return [...this.kept.values()].some(({ snapshot, suspects }) => suspects?.clearSome(snapshot));
  }

  recheckSome(): void {
    for (const { snapshot, suspects } of this.kept.values()) suspects?.recheckSome(snapshot);
  }

  private versionOf(key: string): string {
    return versionAt(snapshotPath(this.root, key));
  }
}
