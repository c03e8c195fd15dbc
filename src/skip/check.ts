import { hasMarked } from '../base/lists.ts';
import { File } from '../fs/file.ts';
import { observe } from '../fs/observation.ts';
import { entriesOf } from '../fs/operations.ts';
import { stampHolds } from '../fs/path-stamp.ts';
import { isCurrent } from '../loader/dependencies.ts';
import { liveFolder } from '../state/lock.ts';
import { recordsPath, versionAt } from '../state/records-file.ts';
import {
  kindNumber,
  type Look,
  lookOf,
  type Snapshot,
  STAMP_NUMBERS,
  TaskState,
  Use,
  variablesChecksum,
} from './snapshot.ts';
import type { SnapshotStore } from './store.ts';

/** A snapshot whose script would declare the same graph again. */
export interface Checked {
  readonly snapshot: Snapshot;
  /** Its looks, with the stamps that they have now. */
  readonly looks: readonly Look[];
  /** The indexes of the files that no longer have their stamps. */
  readonly changed: readonly number[];
  /** For each task, 1 if a change may reach it. Undefined if there is no such task. */
  readonly reached: Uint8Array | undefined;
  /** Whether a look had to be taken again, which a new snapshot would spare the next build. */
  readonly hasNewStamps: boolean;
}

/** Compares the last build's snapshot with the disk. The root must be the working directory: short paths are quicker. */
export function checkSnapshot(
  root: string,
  key: string,
  env: NodeJS.ProcessEnv,
  store: SnapshotStore,
): Checked | undefined {
  try {
    // Another build is at work, or a killed one has left something to clear up.
    if (entriesOf(liveFolder(root)).length > 0) return undefined;
    const snapshot = store.read(root, key, versionAt(recordsPath(root)));
    if (!snapshot) return undefined;
    const { variables, script } = snapshot.head;
    if (variablesChecksum(variables[0], env) !== variables[1] || !isCurrent(root, script)) return undefined;
    const looks = snapshot.head.looks.map(lookAgain);
    if (!looks.every((look) => look !== undefined)) return undefined;
    const changed = store.changedFiles(snapshot);
    if (changed.some((index) => concernsAll(snapshot, index))) return undefined;
    const hasNewStamps = looks.some((look, index) => look[2] !== snapshot.head.looks[index]?.[2]);
    return { snapshot, looks, changed, reached: reachedBy(snapshot, changed), hasNewStamps };
  } catch {
    // The ordinary build meets the same obstacle, and explains it.
    return undefined;
  }
}

/** An editor's save renames a file, which gives its folder another stamp and leaves it the same entries. */
function lookAgain(look: Look): Look | undefined {
  const [path, question, stamp, digest] = look;
  if (stampHolds(path, stamp)) return look;
  const now = lookOf(observe(path, question));
  return now[3] === digest ? now : undefined;
}

/** Whether a file's change may concern more than the tasks that have it in their records. */
function concernsAll({ names, stamps, uses }: Snapshot, index: number): boolean {
  if (uses[index] !== Use.source) return uses[index] === Use.everything;
  return stamps[index * STAMP_NUMBERS] !== kindNumber(new File(names[index] as string, '', '').stat());
}

/** Marks the tasks that were left stale or have a changed file, and all that depend on those. */
function reachedBy(snapshot: Snapshot, changed: readonly number[]): Uint8Array | undefined {
  const { states, order, files, deps, editors, names } = snapshot;
  if (changed.length === 0 && !states.includes(TaskState.stale)) return undefined;
  const isChanged = new Uint8Array(names.length);
  for (const index of changed) isChanged[index] = 1;
  const reached = new Uint8Array(states.length);
  // A task must run again when a step that edits its output must. That step comes later, so it takes another pass.
  for (let again = true; again; ) {
    again = false;
    for (let i = 0; i < order.length; i++) {
      const task = order[i] as number;
      if (reached[task]) continue;
      const isOwnChange = states[task] === TaskState.stale || hasMarked(files, task, isChanged);
      if (!isOwnChange && !hasMarked(deps, task, reached) && !hasMarked(editors, task, reached)) continue;
      reached[task] = 1;
      again = editors.items.length > 0;
    }
  }
  return reached;
}
