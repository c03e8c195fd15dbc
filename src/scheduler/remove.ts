import { dirname } from 'node:path';
import { type File, FOLDER } from '../disk/file.ts';
import { parentName } from '../disk/file-table.ts';
import { removeEmptyFolder, removeFile, tryLstat } from '../disk/operations.ts';
import type { Graph } from '../graph/graph.ts';
import type { Node, Task } from '../graph/model.ts';
import { sameOutput } from '../planner/stamps.ts';
import type { TaskRecord } from '../records/record.ts';

/** The files in the task's record that are still its own to remove: none has become a source or another's output. */
export function ownedOutputs(graph: Graph, task: Task, record: TaskRecord | undefined): Node[] {
  const owned: Node[] = [];
  const folders = new Map<string, boolean>();
  for (let entry = record?.discoveredEnd ?? 0; record && entry < record.end; entry++) {
    const file = graph.files.get(record.name(entry)).forget();
    if (!file.exists || !isReachedAsRecorded(record, entry, file, folders)) continue;
    const maker = graph.outputs.makerOf(file);
    if (maker === task || (!file.producer && !file.named && sameOutput(record, entry, file))) owned.push(file);
  }
  return owned;
}

/** Where a folder that a step made has become a link, what lies behind it is somebody else's. */
function isReachedAsRecorded(record: TaskRecord, entry: number, file: File, folders: Map<string, boolean>): boolean {
  const reached = folders.get(parentName(file.name)) ?? true;
  if (record.stamp(entry).size === FOLDER) folders.set(file.name, reached && file.realFolder);
  return reached;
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
