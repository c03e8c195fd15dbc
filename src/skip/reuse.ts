import type { Graph } from '../graph/graph.ts';
import { NONE, type Task } from '../graph/model.ts';
import { select } from '../graph/select.ts';
import { Selection } from '../graph/selection.ts';
import { RecordedHistory } from '../plan/history.ts';
import type { RecordStore } from '../state/record-store.ts';
import type { Checked } from './check.ts';
import { listOf, type Snapshot, TaskState } from './snapshot.ts';

/** The snapshot that a build started from, and the tasks that it did not have to plan. */
export interface Basis {
  readonly checked: Checked;
  readonly kept: Uint8Array;
}

/**
 * Selects what the goals need. The tasks marked in `kept` take their dependencies from the snapshot, so their files are
 * not looked at. Returns undefined if another task's dependencies differ from the snapshot's: the kept ones may then too.
 */
export function selectAgain(
  graph: Graph,
  goals: readonly Task[],
  records: RecordStore,
  { deps, states }: Snapshot,
  kept: Uint8Array,
  /** A selection that was made in this way, whose arrays can be shared. */
  earlier?: Selection,
): Selection | undefined {
  const { tasks } = graph;
  if (tasks.length !== states.length) return undefined;
  const selection = new Selection(goals, tasks);
  for (const task of tasks) {
    const { index } = task;
    if (!kept[index]) continue;
    const hasDeps = deps.starts[index] !== deps.starts[index + 1];
    if (earlier) selection.setDeps(task, earlier.depsOf(task));
    else selection.setDeps(task, hasDeps ? Array.from(listOf(deps, index), (dep) => tasks[dep] as Task) : NONE);
  }
  select(graph, goals, new RecordedHistory(records), selection);
  const isAsBefore = (task: Task): boolean => {
    if (kept[task.index]) return true;
    const [before, now] = [listOf(deps, task.index), selection.depsOf(task)];
    const isSame = before.length === now.length && now.every((dep, i) => dep.index === before[i]);
    return isSame && states[task.index] !== TaskState.unselected;
  };
  return selection.tasks.every(isAsBefore) ? selection : undefined;
}

/** Marks the files in a task's output directories as its work, which planning the task would have done. */
export function markMembers(graph: Graph, records: RecordStore, task: Task): void {
  const record = records.get(task.id);
  if (!record) return;
  for (let i = task.outputs.length; i < record.outputCount; i++) {
    const at = record.outputAt(i);
    const file = graph.files.get(record.name(at));
    if (!file.producer && record.role(at) !== 'state') file.writer = task;
  }
}
