import type { File } from '../fs/file.ts';
import { makeWritable, removeEmptyFolder, tryLstat } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { dirname } from '../os/paths.ts';

/** Has `take` remove the files among these, and then removes the folders among them that are empty. Returns what went. */
export function removeWith<Each extends File>(all: readonly Each[], take: (files: Each[]) => void): Each[] {
  const folders = all.filter((file) => file.realFolder);
  const files = all.filter((file) => !file.realFolder);
  // Some tools leave their folders read-only.
  for (const folder of folders) makeWritable(folder.path);
  take(files);
  return [...files, ...removeFolders(folders)];
}

/** Removes those of the folders that are empty, or hold only such folders, and returns them. */
export function removeFolders<Each extends File>(folders: readonly Each[]): Each[] {
  return folders
    .toSorted((a, b) => b.name.length - a.name.length)
    .filter((each) => removeEmptyFolder(each.invalidate().path));
}

/** No record has the folders between a pattern's base and its matches, so they go with the last match in them. */
export function removeFoldersBelow(bases: readonly string[], matches: readonly File[]): void {
  for (const { path } of bases.length > 0 ? matches.filter((file) => !file.exists) : []) {
    let folder = dirname(path);
    while (bases.some((base) => folder.startsWith(`${base}/`)) && removeEmptyFolder(folder)) folder = dirname(folder);
  }
}

/** Removes the folders above these files that are now empty, within the root and short of any link. */
export function removeEmptiedFolders(graph: Graph, removed: readonly FileNode[], running: readonly Task[] = []): void {
  const { root, files } = graph;
  const busy = new Set(
    running.flatMap(({ outputs, patterns }) => [
      ...outputs.flatMap(({ path }) => [path, dirname(path)]),
      ...patterns.flatMap((each) => each.bases()),
    ]),
  );
  for (const start of new Set(removed.map((file) => dirname(file.path)))) {
    for (let folder = start; folder.startsWith(`${root}/`); folder = dirname(folder)) {
      const known = files.find(folder);
      const isInput = known?.named && !known.producer;
      if (busy.has(folder)) break;
      if (isInput || files.throughLinks(folder) !== folder || !tryLstat(folder) || !removeEmptyFolder(folder)) break;
      known?.invalidate();
    }
  }
}
