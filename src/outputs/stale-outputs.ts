import { parentName } from '../fs/file-table.ts';
import { isNodeModules } from '../fs/node-modules.ts';
import type { Graph } from '../graph/graph.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { wasTraced } from '../plan/discover.ts';
import { sameOutput } from '../plan/stamps.ts';
import type { TaskRecord } from '../state/record.ts';
import type { RecordStore } from '../state/record-store.ts';
import { isUserProvided } from '../state/stamp-kinds.ts';
import { StaleOutputUse } from './classify-stale.ts';
import type { MappedRecords } from './mapped-records.ts';

/** The record of a task that has left the script, and those of its outputs that are still just as it wrote them. */
interface StaleRecord {
  readonly record: TaskRecord;
  readonly files: FileNode[];
}

/** What a build removes before it starts. */
export interface StaleOutputs {
  readonly files: FileNode[];
  /** Those of them that the user may have taken as sources, and that nothing could make again. */
  readonly doubtful: ReadonlySet<FileNode>;
  readonly records: TaskRecord[];
}

/** The records of `script` that no task has any more. `onClaimed` gets each of the others, with its task. */
export function staleRecords(
  graph: Graph,
  records: RecordStore,
  script: string,
  onClaimed?: (task: Task, record: TaskRecord) => void,
): TaskRecord[] {
  let claimed = 0;
  for (const task of graph.tasks) {
    const record = records.get(task.id);
    if (!record) continue;
    claimed++;
    onClaimed?.(task, record);
  }
  if (claimed === records.size) return [];
  const ids = new Set(graph.tasks.map((task) => task.id));
  return [...records.all()].filter((record) => record.script === script && !ids.has(record.id));
}

/** A test for the paths in a `node_modules` folder that the record has as a declared output, and not inside another. */
export function installedIn(record: TaskRecord | undefined): (name: string) => boolean {
  const names = record?.outputNames() ?? [];
  const declared = names.filter((name) => isNodeModules(name) && !names.includes(parentName(name)));
  return (name) => declared.some((folder) => `${name}/`.startsWith(`${folder}/`));
}

/** The recorded outputs that nobody has changed, declared anew, or taken as a source since. */
export function unclaimedOutputs(graph: Graph, record: TaskRecord): FileNode[] {
  const found: FileNode[] = [];
  const isInstalled = installedIn(record);
  for (const { name, stamp, role, position } of record.outputs()) {
    if (isUserProvided(stamp) || role === 'preexisting' || isInstalled(name)) continue;
    const file = graph.files.get(name);
    // An output that the script now spells otherwise goes before its step runs, so that a folder's case changes too.
    const isUnclaimed = file.producer ? graph.files.differInSpelling(name, file.name) : !file.named;
    if (isUnclaimed && file.exists && sameOutput(record, position, file)) found.push(file);
  }
  return found;
}

/**
 * What a build must remove to equal a clean one: the products of a source or a match that is gone, old outputs that a glob or
 * a directory would take in or that stand in an output's way, and those that a step no longer declares.
 * Other old outputs stay, since they may be another configuration's.
 */
export function findStaleOutputs(
  graph: Graph,
  tasks: readonly Task[],
  records: RecordStore,
  script: string,
  mapped?: MappedRecords,
): StaleOutputs {
  const dropped = new Set<FileNode>();
  const departed = staleRecords(graph, records, script, (task, record) => {
    if (!dropsOutputs(graph, task, record) || record.script !== script) return;
    const state = new Set(record.outputs().flatMap(({ name, role }) => (role === 'state' ? name : [])));
    for (const file of unclaimedOutputs(graph, record))
      if (graph.outputs.producerOf(file) !== task && !state.has(file.name)) dropped.add(file);
  })
    .filter((record) => mapped?.fateOf(record) !== 'undecided')
    .map((record) => ({ record, files: unclaimedOutputs(graph, record) }));
  const stale = new Set([...departed.flatMap(({ files }) => files), ...dropped]);
  const near = new StaleOutputUse(graph, tasks, records, stale);
  // What has become a source of any chain is safe, whichever targets are asked for.
  const partial = near.mustRemove.size > 0 && tasks.length < graph.tasks.length;
  const { nowSources } = partial ? new StaleOutputUse(graph, graph.tasks, records, stale) : near;
  const readers = new Map([...stale].map((file): [FileNode, StaleRecord[]] => [file, []]));
  const removable = new Map<StaleRecord, FileNode[]>();
  for (const old of departed) {
    const { record, files } = old;
    const unclaimed = files.filter((file) => !nowSources.has(file));
    if (files.length === 0 || unclaimed.some((file) => near.mustRemove.has(file))) removable.set(old, unclaimed);
    if (mapped?.fateOf(record) === 'gone') removable.set(old, files);
    for (const name of sourcesOf(record)) {
      const input = graph.files.get(name);
      if (readers.has(input)) readers.get(input)?.push(old);
      // An input of the departed task is gone, so all its outputs go, even those that lie among real sources.
      else if (!input.exists && !graph.outputs.producerOf(input)) removable.set(old, files);
    }
  }
  const going = new Set([...dropped, ...[...removable.values()].flat()]);
  for (const file of going) {
    for (const reader of readers.get(file) ?? []) {
      removable.set(reader, reader.files);
      for (const product of reader.files) going.add(product);
    }
  }
  const doubtful = new Set([...going].filter((file) => nowSources.has(file) && !file.realFolder));
  return { files: [...going], doubtful, records: [...removable.keys()].map(({ record }) => record) };
}

/** The files that a run's outputs were made from. A traced step need not have declared any. */
function sourcesOf(record: TaskRecord): readonly string[] {
  const found = wasTraced(record) ? record.discovered().filter(({ stamp }) => stamp.size >= 0) : [];
  return [...record.inputNames(), ...found.map(({ name }) => name)];
}

/** Declared outputs come first in a record, so the members of a directory need not be gone through. */
function dropsOutputs(graph: Graph, task: Task, record: TaskRecord): boolean {
  const all = record.outputCount;
  const count = task.patterns.length > 0 ? all : Math.min(all, task.outputs.length + 1);
  for (let i = 0; i < count && record.role(record.outputAt(i)) !== 'state'; i++) {
    const name = record.name(record.outputAt(i));
    if (name !== task.outputs[i]?.name && graph.outputs.producerOf(graph.files.get(name)) !== task) return true;
  }
  return false;
}
