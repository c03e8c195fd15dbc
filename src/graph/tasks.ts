import { ScriptError } from '../base/errors.ts';
import { digestText } from '../fs/digest.ts';
import { Listing } from '../fs/listing.ts';
import { STATE_FOLDER } from '../fs/operations.ts';
import { folderPrefix, isAbsolute } from '../os/paths.ts';
import type { Chain } from '../script/chain.ts';
import type { Graph } from './graph.ts';
import {
  type FileNode,
  GlobInput,
  type Input,
  NONE,
  nodeOf,
  productsOf,
  type Step,
  sourcesOf,
  Task,
  TempFile,
} from './model.ts';
import { chainName } from './names.ts';
import { spellingHint } from './output-spellings.ts';
import { firstToFill } from './shared-folder.ts';

/** Cuts a chain's steps wherever they share no temporary file and no output folder. `named` holds the chains that each step names. */
export function cutIntoTasks(graph: Graph, chain: Chain, steps: Step[], named: readonly (readonly Task[])[]): Task[] {
  if (steps.length === 1) return [createTask(graph, chain, steps, named[0] ?? NONE, 0)];
  const lastUse = new Map<Input, number>();
  steps.forEach((step, index) => {
    for (const source of sourcesOf(step)) if (source instanceof TempFile) lastUse.set(source, index);
  });
  const tasks: Task[] = [];
  let start = 0;
  let reach = 0;
  const filling = firstToFill(graph, steps);
  steps.forEach((step, index) => {
    if (index === filling) reach = steps.length - 1;
    for (const place of productsOf(step)) reach = Math.max(reach, lastUse.get(place) ?? 0);
    if (reach > index) return;
    const before = [...tasks.slice(-1), ...named.slice(start, index + 1).flat()];
    tasks.push(createTask(graph, chain, steps.slice(start, index + 1), before, start));
    start = index + 1;
  });
  for (const task of tasks) noteHandedFiles(task);
  return tasks;
}

/** Fills in `Task.handed` and `Task.editors`. */
function noteHandedFiles(task: Task): void {
  const passedOn = task.steps.flatMap((step) => (step.output || step.spec.service ? [] : step.inputs));
  const files = passedOn.flatMap((source) => nodeOf(source) ?? []);
  task.handed = [...new Set(files)].filter(({ producer }) => producer !== task && producer?.chain === task.chain);
  for (const producer of new Set(task.handed.map((file) => file.producer as Task)))
    producer.editors = [...producer.editors, task];
}

function createTask(graph: Graph, chain: Chain, steps: Step[], named: readonly Task[], position: number): Task {
  const task = new Task(graph.tasks.length, chain, steps);
  const outputs: FileNode[] = [];
  let main: FileNode | undefined;
  for (const step of steps) {
    for (const place of productsOf(step)) {
      const file = nodeOf(place);
      if (!file) continue;
      checkOutput(graph, file, task);
      graph.outputs.declare(file, task);
      outputs.push(file);
      if (place === step.output) main = file;
    }
    if (step.patterns.length > 0) task.patterns = task.patterns.concat(step.patterns);
    for (const listing of step.patterns) graph.outputs.patterns.declare(listing, task);
    if (step.state) graph.outputs.declareState(step.state);
    if (step.machine?.remote && !step.machine.identifiesPrograms) checkCopiedPatterns(graph, step);
    if (step.pool) graph.declarePool(step.pool);
  }
  numberTemps(steps);
  task.outputs = outputs.length === 1 ? [outputs[0] as FileNode] : outputs;
  task.named = named;
  task.id = (main ?? outputs[0])?.name ?? graph.uniqueId(`:${chain.name ?? likeness(steps)}:${position}`);
  checkFlow(graph, task);
  graph.tasks.push(task);
  return task;
}

/** Numbers the temporary files of one task. */
export function numberTemps(steps: readonly Step[]): void {
  let count = 0;
  for (const { output, makes, depfiles } of steps) {
    if (output instanceof TempFile) output.index = count++;
    for (const place of makes) if (place instanceof TempFile) place.index = count++;
    for (const place of depfiles) if (place instanceof TempFile) place.index = count++;
  }
}

function checkOutput(graph: Graph, file: FileNode, task: Task): void {
  if (file.producer) {
    const other = file.producer.chain;
    const twice = other === task.chain;
    throw new ScriptError(`${file.name} is the output of two ${twice ? 'steps of one chain' : 'chains'}`, {
      hints: [
        twice ? undefined : `the other is "${chainName(graph, other)}" at ${graph.locate(other)}`,
        twice
          ? 'give each its own output'
          : "give each its own output; to share a folder, use makes: glob('dist/*.js')",
      ],
    });
  }
  const key = graph.files.keyOf(file);
  if (
    key.startsWith(STATE_FOLDER) &&
    `${key}/`.startsWith(`${STATE_FOLDER}/`) &&
    !key.startsWith(`${STATE_FOLDER}/out/`)
  ) {
    throw new ScriptError(`${file.name} cannot be an output: ${STATE_FOLDER} is tsbuild's own folder`);
  }
  if (key === '.' || (isAbsolute(key) && graph.root.startsWith(folderPrefix(key)))) {
    throw new ScriptError(`${file.name} cannot be an output: it holds the script and the sources`, {
      hints: ['write to a folder of its own, or name each file that the step writes with makes'],
    });
  }
}

/** A machine that copies files is given a pattern's base folder, and that must not be the whole project. */
function checkCopiedPatterns(graph: Graph, { patterns, state = NONE, machine }: Step): void {
  const bases = [...patterns, ...state].flatMap((place) => (place instanceof Listing ? place.bases() : []));
  if (!bases.some((base) => `${graph.root}/`.startsWith(`${base}/`))) return;
  throw new ScriptError(`on ${machine?.name}, a pattern in makes or state cannot start at the root`, {
    hints: ["start it with a folder, as in glob('dist/*.js'), or name the files"],
  });
}

/** A task with no output and no name is known by what it does, so that adding another does not disturb it. */
function likeness(steps: readonly Step[]): string {
  const sketch = (source: Input): unknown =>
    source instanceof GlobInput
      ? source.optional
        ? sketch(source.optional)
        : source.listing.patterns
      : nodeOf(source)?.name;
  return digestText(
    JSON.stringify(steps.map((step) => [step.calls.map((call) => call.plainHead), step.dir, step.inputs.map(sketch)])),
  );
}

/** A step may read what an earlier step of its task wrote, and nothing else of the task's own. */
function checkFlow(graph: Graph, task: Task): void {
  const { steps } = task;
  for (let i = 0; i < steps.length; i++) {
    for (const source of sourcesOf(steps[i] as Step)) {
      const file = nodeOf(source);
      if (file?.producer !== task) continue;
      if (steps.slice(0, i).some((step) => productsOf(step).some((place) => nodeOf(place) === file))) continue;
      throw new ScriptError(`${file.name} is both an input and the output of one step`, {
        hints: [
          spellingHint(graph, file),
          'an output is removed before its step reruns, so write to another path',
          'a step that edits its input in place, such as a formatter, needs no output',
        ],
      });
    }
  }
}
