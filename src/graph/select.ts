import { ScriptError } from '../base/errors.ts';
import { wildcard } from '../base/wildcard.ts';
import { resolve } from '../os/paths.ts';
import { dropInferredCycles } from './cycles.ts';
import type { Graph } from './graph.ts';
import { makersOf } from './groups.ts';
import { type BuildHistory, Linker, mayRunUnasked } from './link.ts';
import type { FileNode, Task } from './model.ts';
import { chainName, cycleError } from './names.ts';
import { Selection } from './selection.ts';
import { targetAdvice } from './target-advice.ts';
import { linkWords } from './words.ts';

/** The error for a target that no chain stands for. */
export class UnknownTarget extends ScriptError {}

/** The tasks that the targets name. With none: the default chains, or else every chain with an output. */
export function findTargets(graph: Graph, targets: readonly string[], cwd: string): Task[] {
  if (targets.length > 0) {
    const goals = targets.flatMap((target) => findTarget(graph, target, cwd));
    return goals.map(
      (task) => (task.editors.length > 0 && mayRunUnasked(graph, task) ? task.editors.at(-1) : task) as Task,
    );
  }
  const marked = graph.chains.filter((chain) => chain.options.default);
  if (marked.length > 0) return marked.map((chain) => graph.lastTask(chain));
  const goals: Task[] = [];
  graph.resolved.forEach(({ tasks }, chain) => {
    if (chain.options.default !== false && tasks.some(hasOutput)) goals.push(tasks[tasks.length - 1] as Task);
  });
  return graph.maps.size === 0 ? goals : [...goals, ...graph.maps.keys()];
}

const hasOutput = (task: Task): boolean => task.hasOutputs;

/** A path is tried from the working directory, then from the root. A folder stands for the outputs in it. */
function findTarget(graph: Graph, target: string, cwd: string): Task[] {
  const { files } = graph;
  const chain = graph.byName.get(target);
  if (chain) return [graph.lastTask(chain)];
  const places = target === '' ? [] : [cwd, graph.root].map((base) => files.get(resolve(base, target)));
  for (const file of places) if (file.producer) return [file.producer];
  const matching = target.includes('*') ? matchTargets(graph, target, places) : [];
  if (matching.length > 0) return matching;
  for (const file of places) {
    const producers = makersOf(graph, file);
    if (producers.length > 0) return producers;
  }
  const known = [...graph.byName.keys(), ...graph.tasks.flatMap((task) => task.outputs.map((output) => output.name))];
  const onDisk = places.some((file) => file.exists);
  throw new UnknownTarget(`there is no target "${target}"`, { hints: targetAdvice(target, known, onDisk) });
}

/** The chains whose names match a pattern with `*` or, if there are none, the outputs that do. */
function matchTargets(graph: Graph, pattern: string, places: readonly FileNode[]): Task[] {
  const name = wildcard(pattern);
  const named = [...graph.byName].flatMap(([each, chain]) => (name.test(each) ? graph.lastTask(chain) : []));
  const making = places.map((place) => {
    const path = wildcard(place.name);
    return graph.tasks.filter((task) => task.outputs.some((output) => path.test(output.name)));
  });
  return [named, ...making].find((tasks) => tasks.length > 0) ?? [];
}

/** Selects all that the goals need. It throws for a cycle. Tasks that `selection` already has are not linked again. */
export function select(
  graph: Graph,
  goals: readonly Task[],
  history: BuildHistory,
  selection = new Selection(goals, graph.tasks),
): Selection {
  const linker = new Linker(graph, history, selection);
  const order = (): { tasks: Task[]; cycle: boolean } => {
    let sorted = sort(graph, goals, linker);
    if (sorted.cycle) {
      dropInferredCycles(selection, linker);
      sorted = sort(graph, goals, linker);
    }
    selection.tasks = sorted.tasks;
    return sorted;
  };
  let result = order();
  if (!result.cycle && linkWords(graph, selection, linker, history)) result = order();
  if (!result.cycle) return selection;
  const names = result.tasks.map((task) =>
    task.chain.name === undefined && hasOutput(task) ? task.id : chainName(graph, task.chain),
  );
  throw cycleError(
    graph,
    result.tasks.map((task) => task.chain),
    names,
  );
}

/** Links the few tasks that an ordered selection lacks the dependencies of. The others' words are found on demand. */
export function linkFurther(graph: Graph, selection: Selection, history: BuildHistory, tasks: readonly Task[]): void {
  const linker = new Linker(graph, history, selection);
  for (const task of tasks) linker.link(task);
  linkWords(graph, selection, linker, history, tasks);
  selection.deferWords(tasks, () => linkWords(graph, selection, linker, history));
}

const OPEN = 1;
const CLOSED = 2;

function sort(graph: Graph, goals: readonly Task[], linker: Linker): { tasks: Task[]; cycle: boolean } {
  const marks = new Uint8Array(graph.tasks.length);
  const nextDep = new Uint32Array(graph.tasks.length);
  const tasks: Task[] = [];
  const path: Task[] = [];
  for (const goal of goals) {
    if (marks[goal.index]) continue;
    marks[goal.index] = OPEN;
    path.push(goal);
    while (path.length > 0) {
      const task = path[path.length - 1] as Task;
      const deps = linker.link(task);
      const position = nextDep[task.index] as number;
      if (position === deps.length) {
        marks[task.index] = CLOSED;
        tasks.push(task);
        path.pop();
        continue;
      }
      nextDep[task.index] = position + 1;
      const dep = deps[position] as Task;
      if (marks[dep.index] === OPEN) return { tasks: path.slice(path.indexOf(dep)), cycle: true };
      if (marks[dep.index] === CLOSED) continue;
      marks[dep.index] = OPEN;
      path.push(dep);
    }
  }
  return { tasks, cycle: false };
}
