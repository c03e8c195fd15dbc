import { changedFiles } from './changed-files.ts';
import type { Snapshot } from './snapshot.ts';
import { readSnapshot, writeSnapshot } from './snapshot-file.ts';

/** Keeps snapshots, and knows which of their files have changed. */
export interface SnapshotStore {
  readonly read: typeof readSnapshot;
  readonly write: typeof writeSnapshot;
  /** The indexes of the files that no longer have their stamps. The root must be the working directory. */
  changedFiles(snapshot: Snapshot): number[];
}

/** Reads the snapshot from `.tsbuild`, and looks at every file. */
export const ON_DISK: SnapshotStore = {
  read: readSnapshot,
  write: writeSnapshot,
  changedFiles,
};
