import { listOf, marked } from '../base/lists.ts';
import type { Graph } from '../graph/graph.ts';
import { NONE, type Task } from '../graph/model.ts';
import { linkFurther, select } from '../graph/select.ts';
import { Selection } from '../graph/selection.ts';
import { RecordedHistory } from '../plan/history.ts';
import type { RecordStore } from '../state/record-store.ts';
import type { Checked } from './check.ts';
import { TaskState } from './snapshot.ts';

/** The snapshot that a build started from, and which of its tasks that build has to plan. */
export interface Basis {
  readonly checked: Checked;
  /** The selected tasks, each after its dependencies. */
  readonly order: readonly Task[];
  /** Those that a change may reach, in the same order. */
  readonly reached: readonly Task[];
  /** For each task, 1 if it is selected and not reached. */
  readonly kept: Uint8Array;
}

/** Undefined if the graph is not that of the snapshot. */
export function basisOf({ tasks }: Graph, checked: Checked): Basis | undefined {
  const { snapshot } = checked;
  if (tasks.length !== snapshot.states.length) return undefined;
  const order = new Array<Task>(snapshot.order.length);
  const reached: Task[] = [];
  const kept = new Uint8Array(tasks.length);
  for (let i = 0; i < order.length; i++) {
    const index = snapshot.order[i] as number;
    order[i] = tasks[index] as Task;
    if (checked.reached?.[index]) reached.push(tasks[index] as Task);
    else kept[index] = 1;
  }
  return { checked, order, reached, kept };
}

/**
 * Selects what the goals need. The kept tasks take their dependencies from the snapshot, so their files are not looked
 * at. Returns undefined if another task's dependencies differ from the snapshot's: the kept ones may then too.
 */
export function selectAgain(
  graph: Graph,
  goals: readonly Task[],
  records: RecordStore,
  basis: Basis,
): Selection | undefined {
  const { deps, states } = basis.checked.snapshot;
  const history = new RecordedHistory(records);
  const isAsBefore = (selection: Selection): boolean =>
    basis.reached.every((task) => {
      const [before, now] = [listOf(deps, task.index), selection.depsOf(task)];
      return before.length === now.length && now.every((dep, i) => dep.index === before[i]);
    });
  if (goals.some(({ index }) => states[index] === TaskState.unselected)) return undefined;
  const quick = withKeptTasks(graph, goals, basis);
  linkFurther(graph, quick, history, basis.reached);
  if (isAsBefore(quick)) return quick;
  // The snapshot may lack a dependency because that would close a cycle, which takes a whole selection to find.
  const whole = select(graph, goals, history, withKeptTasks(graph, goals, basis));
  return isAsBefore(whole) ? whole : undefined;
}

function withKeptTasks({ tasks }: Graph, goals: readonly Task[], { checked, order, kept }: Basis): Selection {
  const { starts, items } = checked.snapshot.deps;
  const selection = new Selection(goals, tasks);
  selection.tasks = order;
  selection.upToDate = kept;
  for (let index = 0; index < kept.length; index++) {
    if (!kept[index]) continue;
    const start = starts[index] as number;
    const count = (starts[index + 1] as number) - start;
    const deps = count > 0 ? new Array<Task>(count) : undefined;
    for (let i = 0; deps && i < count; i++) deps[i] = tasks[items[start + i] as number] as Task;
    selection.setDeps(tasks[index] as Task, deps ?? NONE);
  }
  return selection;
}

/** Marks the files in the kept tasks' output directories as their work, which planning those tasks would have done. */
export function markMembers(graph: Graph, records: RecordStore, { checked, kept }: Basis): void {
  for (const index of marked(checked.snapshot.hasMembers)) {
    const task = graph.tasks[index] as Task;
    const record = kept[index] ? records.get(task.id) : undefined;
    for (let i = task.outputs.length; record && i < record.outputCount; i++) {
      const at = record.outputAt(i);
      const file = graph.files.get(record.name(at));
      if (!file.producer && record.role(at) !== 'state') file.writer = task;
    }
  }
}
