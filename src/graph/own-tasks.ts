import { StepError } from '../base/errors.ts';
import type { Graph } from './graph.ts';
import { throughGroups } from './groups.ts';
import { nodeOf, sourcesOf, type Task } from './model.ts';
import { chainName, stepDetails } from './names.ts';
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

/** For `--only`: throws if the task needs an output that has never been made. */
export function checkMade(graph: Graph, task: Task): void {
  for (const source of task.steps.flatMap(sourcesOf)) {
    const file = nodeOf(source);
    if (!file?.producer || file.producer === task || file.exists || graph.outputs.optional.has(file)) continue;
    throw new StepError(`chain "${chainName(graph, task.chain)}" needs ${file.name}, which has not been made`, {
      ...stepDetails(graph, task, task.steps[0]),
      kind: 'missing-input',
      hints: ['leave out --only, or name that file as a target too'],
    });
  }
}
