import { hasMarked, listsOf, withLists } from '../base/lists.ts';
import { File } from '../fs/file.ts';
import type { FileTable } from '../fs/file-table.ts';
import { observe } from '../fs/observation.ts';
import { type FileNode, NONE, type Task } from '../graph/model.ts';
import { resolve } from '../os/paths.ts';
import type { Planner } from '../plan/planner.ts';
import type { Looks } from './looks.ts';
import type { Basis } from './reuse.ts';
import {
  hasStamp,
  isFolderKind,
  kindNumber,
  type Snapshot,
  STAMP_NUMBERS,
  TaskState,
  Use,
  writeStamp,
} from './snapshot.ts';

/** Stamps every file that the build has looked at, and lists those of each task. Kept tasks whose files changed go stale. */
export function indexFiles(
  { graph, records }: Planner,
  basis: Basis | undefined,
  states: Uint8Array,
  looks: Looks,
): Pick<Snapshot, 'names' | 'stamps' | 'uses' | 'files' | 'hasMembers'> | undefined {
  const old = basis?.checked.snapshot;
  const hasMembers = old?.hasMembers.slice() ?? new Uint8Array(states.length);
  const members = new Set<FileNode>();
  const filesOf = (task: Task): readonly FileNode[] => {
    const record = states[task.index] ? records.get(task.id) : undefined;
    hasMembers[task.index] = Number(record !== undefined && record.outputCount > task.outputs.length);
    if (!record) return NONE;
    const found = record.inputNames().map((name) => graph.files.get(name));
    for (let i = 0; i < record.discoveredCount; i++) found.push(record.sharedEntry(i).fileIn(graph.files));
    for (const { name, role } of record.outputs()) {
      if (role === 'state') continue;
      const file = graph.files.get(name);
      found.push(file);
      if (!file.producer) members.add(file);
    }
    for (const file of found) file.stat();
    return found;
  };
  const isOutput = (file: FileNode): boolean =>
    file.producer
      ? states[file.producer.index] !== TaskState.unselected
      : members.has(file) || (file.writer !== undefined && basis?.kept[file.writer.index] === 1);
  const recorded = (basis?.reached ?? graph.tasks).map((task) => [task.index, filesOf(task)] as const);
  const { names, stamped } = positionsOf(graph.files, old?.names ?? NONE);
  // A changed file that no task reads any more needs a new stamp too, or it would count as changed in every build.
  const seen = new Set(basis && stamped.values());
  for (const index of basis?.checked.changed ?? NONE)
    if (!seen.has(index))
      stamped.set(new File<Task>(resolve(graph.root, names[index] as string), '', '').stat(), index);
  const lists = recorded.map(([task, list]) => [task, list.map((file) => stamped.get(file) as number)] as const);
  const files = old ? withLists(old.files, lists) : listsOf(lists, ([, list]) => list);

  const stamps = new Float64Array(names.length * STAMP_NUMBERS);
  const uses = new Uint8Array(names.length);
  const changed = new Uint8Array(names.length);
  if (old) stamps.set(old.stamps);
  for (const [, list] of lists) for (const index of list) uses[index] = Use.source;
  if (old) uses.set(old.uses);
  for (const [file, index] of stamped) {
    // A program's shim decides which files count for every task that runs it.
    if (uses[index] && file.name.includes('node_modules/.bin/')) uses[index] = Use.everything;
    else if (uses[index]) uses[index] = isOutput(file) ? Use.output : Use.source;
    if (old && index < old.uses.length && !hasStamp(stamps, index, file)) {
      if (mayConcernAll(old.uses[index], stamps[index * STAMP_NUMBERS] as number, kindNumber(file))) return undefined;
      changed[index] = 1;
    }
    writeStamp(stamps, index, file);
    if (file.symlink) looks.add(observe(file.path, 'kind'));
  }
  const anyChanged = changed.includes(1);
  for (let task = 0; anyChanged && task < states.length; task++)
    if (basis?.kept[task] && hasMarked(files, task, changed)) states[task] = TaskState.stale;
  return { names, stamps, uses, files, hasMembers };
}

/** An output that turns from a folder into a file, or back, has other tasks waiting for it than before. */
function mayConcernAll(use: number | undefined, kindBefore: number, kind: number): boolean {
  if (use === Use.output) return isFolderKind(kindBefore) !== isFolderKind(kind);
  return use === Use.everything || kindBefore !== kind;
}

/** Finds each file that the build has looked at among the old names, or adds it to them. */
function positionsOf(
  table: FileTable<Task>,
  old: readonly string[],
): { names: readonly string[]; stamped: Map<FileNode, number> } {
  const unplaced = new Map<string, FileNode>();
  for (const file of table.all()) if (file.seen) unplaced.set(table.keyOf(file), file);
  const stamped = new Map<FileNode, number>();
  for (let index = 0; index < old.length; index++) {
    const file = unplaced.get(old[index] as string);
    if (file) stamped.set(file, index);
  }
  const added: string[] = [];
  for (const [name, file] of unplaced) if (!stamped.has(file)) stamped.set(file, old.length + added.push(name) - 1);
  return { names: added.length > 0 ? old.concat(added) : old, stamped };
}
