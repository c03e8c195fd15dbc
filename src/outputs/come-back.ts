/** A task need not run if its command and inputs are again those of its last good run, and its outputs can still be had. */
import { mkdirSync } from 'node:fs';
import { FOLDER, MISSING } from '../fs/file.ts';
import { logsOf } from '../graph/calls.ts';
import type { Graph } from '../graph/graph.ts';
import type { FileNode, Task } from '../graph/model.ts';
import type { Planner } from '../plan/planner.ts';
import { sameOutput } from '../plan/stamps.ts';
import { Flag, type TaskRecord } from '../state/record.ts';
import { kindOf } from '../state/stamp-kinds.ts';
import { putBack } from './aside.ts';
import { expendableWith, recordedFiles } from './recorded.ts';
import { removeWith } from './remove.ts';
import { because, displaced, type Trash } from './trash.ts';

export const LEFT_BY_FAILURE = because('a run that did not pass had left it');

export interface ComeBack {
  readonly record: TaskRecord;
  /** What a later run that did not pass has left. */
  readonly leftovers: readonly FileNode[];
  readonly folders: readonly FileNode[];
  /** The outputs that lie in the trash, and where. */
  readonly files: ReadonlyMap<FileNode, string>;
}

/** What it takes to have the task's last good run count again, if that may be. It changes nothing. */
export function findComeBack(planner: Planner, task: Task, trash: Trash): ComeBack | undefined {
  const { graph, records } = planner;
  const record = records.getPast(task.id);
  if (!record || record.has(Flag.spent) || planner.whyAlways(task) || mayDeploy(graph, task, record)) return undefined;
  // What a later run made from an input that it consumed is no leftover.
  if (records.get(task.id)?.has(Flag.lostInput)) return undefined;
  if (planner.changeSince(record, task) || planner.whyEditAgain(task, record)) return undefined;
  const standing = [...recordedFiles(graph, task, records.get(task.id))];
  const leftovers = new Set(standing.flatMap(([file, { isSame, isFixed }]) => (isSame && !isFixed ? file : [])));
  const folders: FileNode[] = [];
  const files = new Map<FileNode, string>();
  for (const entry of record.outputs()) {
    const file = graph.files.get(entry.name);
    if (kindOf(entry.stamp) === 'obstacle') continue;
    if (sameOutput(record, entry.position, file)) leftovers.delete(file);
    else if (entry.role === 'state') continue;
    else if (file.exists && !leftovers.has(file)) return undefined;
    else if (entry.stamp.size === FOLDER) folders.push(file);
    else if (entry.stamp.size !== MISSING) {
      const path = trash.find(entry);
      if (path === undefined) return undefined;
      files.set(file, path);
    }
  }
  return { record, leftovers: [...leftovers], folders, files };
}

/** The files that the task's last run wrote, if that did not pass, and that still stand. */
export function leftByFailure({ graph, records }: Planner, task: Task): FileNode[] {
  const last = records.get(task.id);
  if (last?.passed !== false) return [];
  const good = new Map((records.getPast(task.id)?.outputs() ?? []).map(({ name, stamp }) => [name, stamp.digest]));
  return [...recordedFiles(graph, task, last)].flatMap(([file, { isSame, entry }]) =>
    isSame && !file.realFolder && good.get(entry.name) !== entry.stamp.digest ? file : [],
  );
}

/** Such a step's real result may lie elsewhere, where a run since may have changed it. */
function mayDeploy(graph: Graph, task: Task, record: TaskRecord): boolean {
  const logs = logsOf(graph, task);
  const results = record
    .outputs()
    .filter(({ name, role }) => role !== 'state' && !logs.has(name) && !/\.(log|stamp)$/.test(name));
  return task.chain.options.cache === false || !results.some(({ stamp }) => stamp.size > 0);
}

/** Puts the outputs and the record back. The planner then checks them as it does any others. */
export function comeBack({ records }: Planner, task: Task, found: ComeBack, trash: Trash): void {
  const { record, leftovers, folders, files } = found;
  const failed = records.get(task.id);
  const isUsers = failed?.outputs().some(({ role }) => role === 'adopted');
  const sources = isUsers ? undefined : expendableWith(failed);
  removeWith(leftovers, (some) => trash.put(some.map(displaced), LEFT_BY_FAILURE, sources));
  for (const folder of folders) mkdirSync(folder.invalidate().path, { recursive: true });
  for (const [file, path] of files) if (putBack(file, path)) trash.noteReturn(file);
  records.put(record.set(Flag.past, false).set(Flag.precious, task.chain.options.precious === true));
}
