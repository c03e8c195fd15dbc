import { STATE_FOLDER } from '../fs/operations.ts';
import { isAbsolute } from '../os/paths.ts';
import type { Word } from '../script/stage.ts';
import type { Graph } from './graph.ts';
import { type BuildHistory, isBuiltByDefault, Linker, mayBeFolder } from './link.ts';
import { type FileNode, sourcesOf, type Task, TempFile } from './model.ts';
import { Selection } from './selection.ts';

const LONGEST_PATH = 1024;

/** Whether any step of the task's chain declares a file. A chain with none runs in every build. */
export function declaresFiles(graph: Graph, task: Task): boolean {
  const declares = ({ hasOutputs, steps }: Task): boolean =>
    hasOutputs || steps.some((step) => sourcesOf(step).some((source) => !(source instanceof TempFile)));
  return task.hasOutputs || graph.resolve(task.chain).tasks.some(declares);
}

/** The paths under the root that the task's arguments spell, whole or after a `=` or a leading `@`. They need not exist. */
export function pathsIn(graph: Graph, task: Task): FileNode[] | undefined {
  let found: FileNode[] | undefined;
  const addPath = (path: string, dir: string): void => {
    const file = graph.files.get(path, dir);
    if (isAbsolute(graph.files.keyOf(file)) || file.name.startsWith(`${STATE_FOLDER}/`)) return;
    found ??= [];
    found.push(file);
  };
  const add = (word: Word, dir: string): void => {
    if (typeof word !== 'string' || word.length > LONGEST_PATH || /[\n\0]/.test(word)) return;
    for (let start = 0; start < word.length; start = word.indexOf('=', start) + 1 || word.length) {
      const path = start === 0 ? word : word.slice(start);
      if (!path.startsWith('-')) addPath(path, dir);
      // Compilers and curl read the file of `@file`.
      if (path.startsWith('@') && path.length > 1) addPath(path.slice(1), dir);
    }
  };
  // A service is left out: it has no record in which to learn that a file, such as its database, is its own.
  for (const { calls, spec } of task.steps) {
    for (const { head, tail, dir } of spec.service ? [] : calls) {
      for (const word of head) add(word, dir);
      for (const word of tail) add(word, dir);
    }
  }
  return found && found.length > 1 ? [...new Set(found)] : found;
}

/**
 * Notes the words of all selected tasks or of `only` some, and has each task wait for the chains that make the files it names. A file whose chain
 * depends on the task is left out, so no cycle arises. Returns whether a dependency was added.
 */
export function linkWords(
  graph: Graph,
  selection: Selection,
  linker: Linker,
  history: BuildHistory,
  only?: readonly Task[],
): boolean {
  let selected: Set<Task> | undefined;
  let probe: Linker | undefined;
  let last: { producer: Task; needs: Set<Task> } | undefined;
  let added = false;

  /** The producer and all that it depends on. Tasks outside the selection are linked apart from it. */
  const needsOf = (producer: Task): Set<Task> => {
    if (last?.producer === producer) return last.needs;
    probe ??= new Linker(graph, history, new Selection(selection.goals, graph.tasks));
    const needs = new Set([producer]);
    for (const task of needs)
      for (const dep of selection.has(task) ? selection.depsOf(task) : probe.link(task)) needs.add(dep);
    last = { producer, needs };
    return needs;
  };

  const tasks = [...(only ?? selection.tasks)];
  const counts = (task: Task, file: FileNode): boolean => {
    const owner = graph.outputs.producerOf(file);
    if (!owner) return true;
    if (owner === task || graph.outputs.folders.has(file) || (file.producer && history.wasFolder(file))) return false;
    if (selection.depsOf(task).includes(owner)) return true;
    selected ??= new Set(selection.tasks);
    const producer = owner.editors.findLast((editor) => selected?.has(editor)) ?? owner;
    const needs = needsOf(producer);
    if (needs.has(task)) return false;
    if (!selected.has(producer)) {
      const isFile = file.stat().size >= 0 || (file.producer !== undefined && !mayBeFolder(file));
      // A chain that runs only when asked, such as one that updates snapshots, must not start running now.
      if (!isFile || !isBuiltByDefault(graph, producer.chain)) return true;
      for (const each of needs) {
        if (selected.has(each)) continue;
        linker.link(each);
        selected.add(each);
        tasks.push(each);
      }
    }
    selection.setDeps(task, [...selection.depsOf(task), producer]);
    added = true;
    return true;
  };

  for (const task of tasks) {
    const paths = pathsIn(graph, task);
    const words = paths && declaresFiles(graph, task) && paths.filter((file) => counts(task, file));
    if (words && words.length > 0) selection.setWords(task, words);
  }
  return added;
}
