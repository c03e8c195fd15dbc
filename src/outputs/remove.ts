import { type File, FOLDER } from '../fs/file.ts';
import { parentName } from '../fs/file-table.ts';
import { makeWritable, removeEmptyFolder, removeFile, tryLstat } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { dirname } from '../os/paths.ts';
import { sameOutput } from '../plan/stamps.ts';
import type { TaskRecord } from '../state/record.ts';
import { isUserProvided, kindOf } from '../state/stamp-kinds.ts';
import { installedIn } from './stale-outputs.ts';
import type { Trash } from './trash.ts';

/** The files in a task's record that still stand, and have not become a source or another's output. */
export interface RecordedOutputs {
  /** As the task wrote them. */
  readonly intact: FileNode[];
  /** Overwritten since, and so perhaps somebody's work. */
  readonly altered: FileNode[];
  /** There before any record had them, and so never to be removed. */
  readonly preexisting: FileNode[];
  /** The tools' state, changed since or not. */
  readonly state: FileNode[];
  /** The part of it that is as the tools wrote it. */
  readonly intactState: FileNode[];
}

/** What the task may remove of the outputs in its record. */
export function recordedOutputs(graph: Graph, task: Task, record: TaskRecord | undefined): RecordedOutputs {
  const claim: RecordedOutputs = { intact: [], altered: [], preexisting: [], state: [], intactState: [] };
  if (!record) return claim;
  const isInstalled = installedIn(record);
  // Where a folder has become a link, or a link leads elsewhere, what lies behind it is somebody else's.
  let unreached: Set<string> | undefined;
  for (const { name, stamp, role, position } of record.outputs()) {
    const file = graph.files.get(name);
    // This keeps the digest of a file that has not changed, which a large one would take long to get again.
    file.restat();
    if (!file.exists) continue;
    const { size, digest } = stamp;
    const placed = isUserProvided(stamp);
    const swapped = placed ? !sameOutput(record, position, file) : size === FOLDER && file.symlink;
    if (swapped || unreached?.has(parentName(file.name))) {
      unreached ??= new Set();
      unreached.add(file.name);
    } else if (placed || kindOf(stamp) === 'obstacle') continue;
    else if (role === 'state') {
      if (file.producer || file.named) continue;
      claim.state.push(file);
      if (sameOutput(record, position, file)) claim.intactState.push(file);
    } else if (role === 'preexisting' || isInstalled(file.name)) claim.preexisting.push(file);
    else if (graph.outputs.producerOf(file) === task) {
      const same = file.realFolder || sameOutput(record, position, file);
      const touched = !same && !file.symlink && size >= 0 && file.size === size && file.hash() === digest;
      claim[same || touched ? 'intact' : 'altered'].push(file);
    } else if (!file.producer && !file.named && sameOutput(record, position, file)) claim.intact.push(file);
  }
  return claim;
}

/** All that a rerun of the task takes out of its way. */
export function ownedOutputs(graph: Graph, task: Task, record: TaskRecord | undefined): FileNode[] {
  const { intact, altered } = recordedOutputs(graph, task, record);
  return intact.concat(altered);
}

/** Gives the owner full access to the folders among these files. Some tools leave theirs read-only. */
export function unlockFolders(files: readonly File[]): void {
  for (const file of files) if (file.realFolder) makeWritable(file.path);
}

/**
 * Removes files, and those of the folders among them that this empties. Returns what went. A file goes to the trash
 * unless `isDeclared` says that a step named it as its output.
 */
export function removeOutputs<Each extends File>(
  files: readonly Each[],
  trash: Trash,
  isDeclared = (file: Each): boolean => file.producer !== undefined,
): Each[] {
  unlockFolders(files);
  const deepestFirst = files.length > 1 ? files.toSorted((a, b) => b.name.length - a.name.length) : files;
  return deepestFirst.filter((file) => {
    const { realFolder, path } = file;
    file.invalidate();
    if (realFolder) return removeEmptyFolder(path);
    if (isDeclared(file)) removeFile(path);
    else trash.put(file);
    return true;
  });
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
