import { foldIn } from '../fs/folding.ts';
import { tryStat } from '../fs/operations.ts';
import { readSnapshot, type Snapshot, snapshotPath, writeSnapshot } from '../skip/snapshot.ts';
import type { SnapshotStore } from '../skip/store.ts';
import { FolderWatches } from './folder-watches.ts';
import { Suspects } from './suspects.ts';

const MOST_KEPT = 4;

interface Kept {
  snapshot: Snapshot;
  /** Of its file, which another tsbuild may replace. */
  version: string;
  suspects?: Suspects | undefined;
}

/** Keeps the latest snapshots in memory, and looks only at those of their files that may have changed. */
export class WatchedSnapshots implements SnapshotStore {
  /** By key, with the one that was last used at the end. */
  private readonly kept = new Map<string, Kept>();
  private readonly watches: FolderWatches | undefined;

  constructor(
    private readonly root: string,
    cookieFolder: string,
  ) {
    // Where case is ignored, an event may spell a name otherwise.
    this.watches = foldIn(root) ? undefined : new FolderWatches(cookieFolder);
  }

  /** After this, `changedFiles` knows of every change that was made before. */
  async catchUp(): Promise<void> {
    if ((await this.watches?.catchUp()) === false) for (const kept of this.kept.values()) kept.suspects = undefined;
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

  write(root: string, snapshot: Snapshot): void {
    writeSnapshot(root, snapshot);
    const kept = this.kept.get(snapshot.head.key);
    // One that follows from the kept one has the same files at the same indexes. Any other is read when it is needed.
    if (kept?.snapshot.chains === snapshot.chains)
      Object.assign(kept, { snapshot, version: this.versionOf(snapshot.head.key) });
  }

  changedFiles(snapshot: Snapshot): number[] {
    const kept = this.kept.get(snapshot.head.key) as Kept;
    kept.suspects ??= new Suspects(this.root, this.watches);
    return kept.suspects.changedFiles(snapshot);
  }

  recheckSome(): void {
    for (const { snapshot, suspects } of this.kept.values()) suspects?.recheckSome(snapshot);
  }

  private versionOf(key: string): string {
    const stats = tryStat(snapshotPath(this.root, key));
    return `${stats?.ino} ${stats?.size} ${stats?.ctimeMs}`;
  }
}
