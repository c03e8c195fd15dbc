import { dirname } from 'node:path';
import { type File, FOLDER } from '../disk/file.ts';
import { parentName } from '../disk/file-table.ts';
import { removeEmptyFolder, removeFile, tryLstat } from '../disk/operations.ts';
import type { Graph } from '../graph/graph.ts';
import type { Node, Task } from '../graph/model.ts';
import { sameOutput } from '../planner/stamps.ts';
import type { TaskRecord } from '../records/record.ts';

/** The files in a task's record that still stand, and have not become a source or another's output. */
export interface Claim {
  /** As the task wrote them. */
  readonly intact: Node[];
  /** Overwritten since, and so perhaps somebody's work. */
  readonly altered: Node[];
}

/** What the task may remove of the outputs in its record. */
export function claimOf(graph: Graph, task: Task, record: TaskRecord | undefined): Claim {
  const claim: Claim = { intact: [], altered: [] };
  // Where a folder has become a link, or a link leads elsewhere, what lies behind it is somebody else's.
  let unreached: Set<string> | undefined;
  for (let entry = record?.discoveredEnd ?? 0; record && entry < record.end; entry++) {
    const file = graph.files.get(record.name(entry)).forget();
    if (!file.exists) continue;
    const { size, digest } = record.stamp(entry);
    const placed = record.isPlaced(entry);
    const swapped = placed ? !sameOutput(record, entry, file) : size === FOLDER && file.symlink;
    if (swapped || unreached?.has(parentName(file.name))) {
      unreached ??= new Set();
      unreached.add(file.name);
    } else if (placed) continue;
    else if (graph.outputs.makerOf(file) === task) {
      const same = file.realFolder || sameOutput(record, entry, file);
      const touched = !same && !file.symlink && size >= 0 && file.size === size && file.hash() === digest;
      claim[same || touched ? 'intact' : 'altered'].push(file);
    } else if (!file.producer && !file.named && sameOutput(record, entry, file)) claim.intact.push(file);
  }
  return claim;
}

/** All that a rerun of the task takes out of its way. */
export function ownedOutputs(graph: Graph, task: Task, record: TaskRecord | undefined): Node[] {
  const { intact, altered } = claimOf(graph, task, record);
  return intact.concat(altered);
}

/** Removes files, and those of the folders among them that this empties. Returns what went. */
export function removeOutputs<Each extends File>(files: readonly Each[]): Each[] {
  const deepestFirst = files.length > 1 ? files.toSorted((a, b) => b.name.length - a.name.length) : files;
  return deepestFirst.filter((file) => {
    const { realFolder, path } = file;
    file.forget();
    if (realFolder) return removeEmptyFolder(path);
    removeFile(path);
    return true;
  });
}

/** Removes the folders above these files that are now empty, within the root and short of any link. */
export function removeEmptiedFolders(graph: Graph, removed: readonly Node[]): void {
  const { root, files } = graph;
  for (const start of new Set(removed.map((file) => dirname(file.path)))) {
    for (let folder = start; folder.startsWith(`${root}/`); folder = dirname(folder)) {
      const known = files.find(folder);
      const isInput = known?.named && !known.producer;
      if (isInput || files.throughLinks(folder) !== folder || !tryLstat(folder) || !removeEmptyFolder(folder)) break;
      known?.forget();
    }
  }
}
