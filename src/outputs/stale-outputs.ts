import type { Graph } from '../graph/graph.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { sameOutput } from '../plan/stamps.ts';
import { Flag, type TaskRecord } from '../state/record.ts';
import type { RecordStore } from '../state/record-store.ts';
import { isUserProvided } from '../state/stamp-kinds.ts';
import { installedIn } from './recorded.ts';

/** Outputs that no chain makes any more, and that nobody has changed or named as a source since. */
export interface StaleOutputs {
  readonly record: TaskRecord;
  readonly files: readonly FileNode[];
  /** The task that has the record, and no longer declares these files. Unset if it has left the script. */
  readonly task?: Task;
}

/** The records of `script` that no task has any more, by id. */
export function staleRecords(graph: Graph, records: RecordStore, script: string): TaskRecord[] {
  let claimed = 0;
  for (const task of graph.tasks) if (records.get(task.id)) claimed++;
  if (claimed === records.size) return [];
  const ids = new Set(graph.tasks.map((task) => task.id));
  return [...records.all()]
    .filter((record) => record.script === script && !ids.has(record.id))
    .sort((a, b) => (a.id < b.id ? -1 : 1));
}

/** Also notes in each record whether its chain is precious, which must still be known once that has left the script. */
export function findStaleOutputs(graph: Graph, records: RecordStore, script: string): StaleOutputs[] {
  const written = new Map<Task, Set<string>>();
  /** Whether a task has since written the file into its own folder. */
  const isTakenOver = (file: FileNode): boolean => {
    const owner = graph.outputs.producerOf(file);
    if (owner && !written.has(owner)) written.set(owner, new Set(records.get(owner.id)?.outputNames()));
    return owner !== undefined && written.get(owner)?.has(file.name) === true;
  };
  const unclaimed = (record: TaskRecord, task?: Task): FileNode[] => {
    const isInstalled = installedIn(record);
    return record.outputs().flatMap(({ name, stamp, role, position }) => {
      if (isUserProvided(stamp) || role === 'preexisting' || isInstalled(name) || (task && role === 'state')) return [];
      const file = graph.files.get(name);
      // An output that the script now spells otherwise goes before its step runs, so that a folder's case changes too.
      const isUnclaimed = file.producer
        ? graph.files.differInSpelling(name, file.name)
        : !file.named && !isTakenOver(file);
      if (!isUnclaimed || (task && graph.outputs.producerOf(file) === task)) return [];
      return file.exists && sameOutput(record, position, file, (amended) => records.amend(amended)) ? file : [];
    });
  };
  const found: StaleOutputs[] = [];
  for (const task of graph.tasks) {
    const record = records.get(task.id);
    if (!record) continue;
    const isPrecious = task.chain.options.precious === true;
    if (record.has(Flag.precious) !== isPrecious && (isPrecious || record.script === script))
      records.amend(record.set(Flag.precious, isPrecious));
    if (record.script === script && dropsOutputs(graph, task, record))
      found.push({ record, files: unclaimed(record, task), task });
  }
  return found.concat(staleRecords(graph, records, script).map((record) => ({ record, files: unclaimed(record) })));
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
