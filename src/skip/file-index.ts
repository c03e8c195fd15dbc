import { observe } from '../fs/observation.ts';
import { type FileNode, NONE, type Task } from '../graph/model.ts';
import type { Planner } from '../plan/planner.ts';
import { hasMarked } from './check.ts';
import type { Looks } from './looks.ts';
import type { Basis } from './reuse.ts';
import {
  hasStamp,
  kindNumber,
  type Lists,
  type Snapshot,
  STAMP_NUMBERS,
  TaskState,
  Use,
  writeStamp,
} from './snapshot.ts';

/** The positions of a snapshot's first names. A server takes one snapshot after another, and hands the map along. */
const indexes = new WeakMap<readonly string[], Map<string, number>>();

/** Stamps every file that the build has looked at, and lists those of each task. Kept tasks whose files changed go stale. */
export function indexFiles(
  { graph, records }: Planner,
  basis: Basis | undefined,
  states: Uint8Array,
  looks: Looks,
): Pick<Snapshot, 'names' | 'stamps' | 'uses' | 'files' | 'hasMembers'> | undefined {
  const old = basis?.checked.snapshot;
  const names = [...(old?.names ?? NONE)];
  const byName = (old && indexes.get(old.names)) ?? new Map<string, number>();
  if (old) indexes.delete(old.names);
  for (let index = byName.size; index < names.length; index++) byName.set(names[index] as string, index);
  const stamped = new Map<FileNode, number>();
  const indexOf = (file: FileNode): number => {
    let index = stamped.get(file);
    if (index !== undefined) return index;
    const name = graph.files.keyOf(file.stat());
    index = byName.get(name) ?? names.push(name) - 1;
    stamped.set(file, index);
    return index;
  };
  const hasMembers = old?.hasMembers.slice() ?? new Uint8Array(states.length);
  const filesOf = (task: Task): readonly number[] => {
    const record = states[task.index] ? records.get(task.id) : undefined;
    hasMembers[task.index] = Number(record !== undefined && record.outputCount > task.outputs.length);
    if (!record) return NONE;
    const found = record.inputNames().map((name) => indexOf(graph.files.get(name)));
    for (let i = 0; i < record.discoveredCount; i++) found.push(indexOf(record.sharedEntry(i).fileIn(graph.files)));
    for (const { name, role } of record.outputs()) if (role !== 'state') found.push(indexOf(graph.files.get(name)));
    return found;
  };
  const files = old ? withLists(old.files, basis.reached, filesOf) : listsOf(graph.tasks, filesOf);
  const recorded = [...stamped.values()];
  for (const file of graph.files.all()) if (file.seen) indexOf(file);

  const stamps = new Float64Array(names.length * STAMP_NUMBERS);
  const uses = new Uint8Array(names.length);
  const changed = new Uint8Array(names.length);
  if (old) stamps.set(old.stamps);
  for (const index of recorded) uses[index] = Use.source;
  if (old) uses.set(old.uses);
  for (const [file, index] of stamped) {
    // A program's shim decides which files count for every task that runs it.
    if (uses[index] && file.name.includes('node_modules/.bin/')) uses[index] = Use.everything;
    else if (uses[index] && file.generated) uses[index] = Use.output;
    if (old && index < old.uses.length && !hasStamp(stamps, index, file)) {
      const isSameKind = stamps[index * STAMP_NUMBERS] === kindNumber(file);
      if (old.uses[index] === Use.everything || (old.uses[index] === Use.source && !isSameKind)) return undefined;
      changed[index] = 1;
    }
    writeStamp(stamps, index, file);
    if (file.symlink) looks.add(observe(file.path, 'kind'));
  }
  for (let task = 0; basis && task < states.length; task++)
    if (basis.kept[task] && hasMarked(files, task, changed)) states[task] = TaskState.stale;
  indexes.set(names, byName);
  return { names, stamps, uses, files, hasMembers };
}

export function listsOf(tasks: readonly Task[], listFor: (task: Task) => ArrayLike<number>): Lists {
  const starts = new Int32Array(tasks.length + 1);
  const items: number[] = [];
  for (const task of tasks) {
    const list = listFor(task);
    for (let i = 0; i < list.length; i++) items.push(list[i] as number);
    starts[task.index + 1] = items.length;
  }
  return { starts, items: new Int32Array(items) };
}

/** A copy of `old` in which some tasks have new lists. */
function withLists(old: Lists, tasks: readonly Task[], listFor: (task: Task) => readonly number[]): Lists {
  const lists = tasks.map((task) => [task.index, listFor(task)] as const).sort(([a], [b]) => a - b);
  const starts = new Int32Array(old.starts.length);
  const items = new Int32Array(lists.reduce((room, [, list]) => room + list.length, old.items.length));
  let [next, length] = [0, 0];
  for (const [index, list] of [...lists, [starts.length - 1, NONE] as const]) {
    const unchanged = old.items.subarray(old.starts[next], old.starts[index]);
    const shift = length - (old.starts[next] as number);
    for (; next <= index; next++) starts[next] = (old.starts[next] as number) + shift;
    items.set(unchanged, length);
    items.set(list, length + unchanged.length);
    length += unchanged.length + list.length;
  }
  return { starts, items: items.subarray(0, length) };
}
