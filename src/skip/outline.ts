import { joinTexts, listsOf } from '../base/lists.ts';
import { File } from '../fs/file.ts';
import type { Graph } from '../graph/graph.ts';
import {
  type FileNode,
  type Input,
  NONE,
  productsOf,
  type Step,
  sourcesOf,
  type Task,
  TempFile,
} from '../graph/model.ts';
import type { Outline } from '../graph/outline.ts';
import { isAbsolute } from '../os/paths.ts';

/** The outline of a graph whose chains are all lowered. */
export function outlineOf(graph: Graph): Outline {
  const indexes = new Map(graph.chains.map((chain, index) => [chain, index]));
  const chains = new Int32Array(graph.tasks.map((task) => indexes.get(task.chain) ?? -1));
  // Where case is ignored, a path takes the spelling of the first chain that names it.
  const plain =
    graph.files.spellings || chains.includes(-1) ? NONE : graph.tasks.filter((task) => isPlain(graph, task));
  const found = new Set<FileNode>();
  const folders = new Set<string>();
  for (const { outputs, steps } of plain) {
    for (const file of outputs) found.add(file);
    for (const file of outputs) folders.add(file.folder);
    for (const step of steps) for (const source of sourcesOf(step)) if (source instanceof File) found.add(source);
  }
  const files = [...found].sort((a, b) => (a.name < b.name ? -1 : 1));
  const positions = new Map(files.map((file, index) => [file, index]));
  const plainTasks = new Set<Task | undefined>(plain);
  return {
    chains,
    paths: joinTexts(files.map(({ name }) => name)),
    makers: new Int32Array(files.map(({ producer }) => (plainTasks.has(producer) ? (producer as Task).index : -1))),
    named: new Uint8Array(files.map(({ named }) => Number(named))),
    outputs: listsOf(graph.tasks, (task) =>
      plainTasks.has(task) ? task.outputs.map((file) => positions.get(file) as number) : NONE,
    ),
    folders: joinTexts([...folders]),
  };
}

/**
 * Whether the task is a whole chain that tells the rest of the graph nothing but which paths under the root it reads and
 * writes, and that stands for its first output.
 */
function isPlain({ resolved, outputs }: Graph, task: Task): boolean {
  const chain = resolved.get(task.chain);
  const [first] = task.outputs;
  if (chain?.tasks.length !== 1 || chain.yields.length !== 1 || chain.yields[0] !== first || task.id !== first?.name)
    return false;
  if (task.outputs.some((file) => outputs.folders.has(file) || outputs.optional.has(file))) return false;
  return task.steps.length === task.chain.steps.length && task.steps.every(isPlainStep);
}

const isPlainStep = (step: Step): boolean =>
  step.patterns.length === 0 &&
  !step.state &&
  !step.spec.service &&
  isInside(step.dir) &&
  step.calls.every(({ dir }) => isInside(dir)) &&
  sourcesOf(step).every(isPlainFile) &&
  productsOf(step).every(isPlainFile);

const isInside = (name: string): boolean => !name.startsWith('..') && !isAbsolute(name);
const isPlainFile = (place: Input): boolean =>
  place instanceof TempFile || (place instanceof File && isInside(place.name));
