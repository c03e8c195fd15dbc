import type { Graph } from './graph.ts';
import { throughGroups } from './groups.ts';
import type { Task } from './model.ts';
import type { Selection } from './selection.ts';

/**
 * The targets' own tasks, without what they need. A chain stands for all its steps, and a group for its members.
 * A path stands for the step that makes it, with those that edit the file in place.
 */
export function ownTasks(graph: Graph, goals: readonly Task[], targets: readonly string[]): Set<Task> {
  const named = new Set(targets.map((target) => graph.byName.get(target)));
  const byPath = new Set(targets.length > 0 ? goals.filter((goal) => !named.has(goal.chain)) : []);
  const own = new Set(goals.filter((goal) => goal.stepCount === 0));
  for (const task of throughGroups(graph, goals)) {
    const makers = task.hasOutputs ? [task] : task.handed.map((file) => file.producer as Task);
    const isWhole = !byPath.has(task) || makers.length === 0;
    const steps = isWhole ? graph.resolve(task.chain).tasks : makers.flatMap((each) => [each, ...each.editors]);
    for (const each of steps) own.add(each);
  }
  return own;
}

/** For `--only`: has the other tasks count as done. Maps and services stay, since they build nothing. */
export function keepOnly(graph: Graph, selection: Selection, own: ReadonlySet<Task>): void {
  const passedOver = new Uint8Array(graph.tasks.length);
  for (const task of selection.tasks) {
    if (own.has(task) || task.service || graph.maps.has(task)) continue;
    passedOver[task.index] = 1;
    selection.withMissingInputs.delete(task);
  }
  selection.tasks = selection.tasks.filter((task) => !passedOver[task.index]);
  selection.upToDate = passedOver;
}
