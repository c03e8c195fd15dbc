import { ScriptError } from '../base/errors.ts';
import { FOLDER, MISSING } from '../fs/file.ts';
import type { Listing } from '../fs/listing.ts';
import { isToolCache } from '../fs/node-modules.ts';
import { walk } from '../fs/walk.ts';
import type { Graph } from '../graph/graph.ts';
import { comesLater } from '../graph/link.ts';
import { Absolute, type FileNode, GlobInput, type Input, NONE, nodeOf, type Task } from '../graph/model.ts';
import type { Selection } from '../graph/selection.ts';
import { isAbsolute } from '../os/paths.ts';

/** Every file that the task is declared to read, as things stand: globs matched, folders opened, programs found. */
export function gatherInputs(graph: Graph, selection: Selection, task: Task): FileNode[] {
  const inputs: FileNode[] = [];
  for (const file of selection.indirectInputs.get(task) ?? NONE) file.invalidate();
  for (const step of task.steps) {
    addSources(graph, selection, task, step.inputs, inputs);
    addSources(graph, selection, task, step.needs, inputs);
    for (const call of step.calls) {
      const { file } = graph.programs.lookUp(step, call);
      if (!file || file.producer === task) continue;
      const behind = graph.programs.behind(file);
      if (behind) inputs.push(...behind);
      else inputs.push(file);
    }
  }
  return inputs;
}

function addSources(
  graph: Graph,
  selection: Selection,
  task: Task,
  sources: readonly Input[],
  inputs: FileNode[],
): void {
  for (const source of sources) {
    if (source instanceof GlobInput) {
      match(graph, selection, task, source);
      addSources(graph, selection, task, source.matched, inputs);
      continue;
    }
    const file = nodeOf(source);
    if (!file || file.producer === task) continue;
    inputs.push(file);
    // A folder that only holds outputs may have been made since it was looked at.
    if (file.stat().size === MISSING && !file.assumedGone) file.invalidate();
    if (file.stat().size === FOLDER) for (const member of membersOf(graph, selection, task, file)) inputs.push(member);
  }
}

/** What a task does not wait for, it must not see: that would differ between a clean build and the next. */
function hiddenFrom(selection: Selection, task: Task): (producer: Task | undefined) => boolean {
  let deps: Set<Task> | undefined;
  return (producer) => {
    if (!producer) return false;
    deps ??= new Set(selection.depsOf(task));
    return comesLater(producer, task) || !deps.has(producer);
  };
}

/** Whether the file is a tool's note of its own work, which no glob or input directory takes in. */
export function isToolState({ outputs }: Graph, file: FileNode): boolean {
  if (file.name.endsWith('.tsbuildinfo') || isToolCache(file.name)) return !file.producer && !outputs.liesUnder(file);
  return outputs.isState(file) && !file.producer;
}

/** Sets `matcher.matched`. */
export function match(graph: Graph, selection: Selection, task: Task, matcher: GlobInput): void {
  const { files, outputs } = graph;
  const { listing, optional } = matcher;
  if (optional) {
    const file = nodeOf(optional) as FileNode;
    if (!file.exists && !file.assumedGone) file.invalidate();
    matcher.matched = file.stat().size === MISSING ? [] : [optional];
    return;
  }
  const hidden = hiddenFrom(selection, task);
  const dir = graph.folder(listing.cwd, '');
  const found = new Map<FileNode, FileNode | Absolute>();
  const asksForState = (file: FileNode): boolean =>
    !outputs.isState(file) &&
    listing.patterns.include.some((each) => each.endsWith('.tsbuildinfo') || isToolCache(each));
  listing.update();
  const sources =
    selection.globs.get(matcher)?.declared.length || outputs.leftOut.size > 0
      ? undefined
      : onlySources(graph, listing, dir);
  if (sources?.every((file) => file.exists)) {
    matcher.matched = sources;
    return;
  }
  for (const path of listing.paths) {
    const file = files.listed(path, dir);
    // What was missing when it was last looked at may have come since, but a dry run's removals must stay removed.
    if (hidden(outputs.producerOf(file)) || file.assumedGone || (isToolState(graph, file) && !asksForState(file)))
      continue;
    if (outputs.leftOut.has(file)) continue;
    if (!file.exists) refuseGarbled(file.invalidate());
    // tsbuild itself may have removed it since the scan.
    if (file.exists) found.set(file, isAbsolute(path) ? new Absolute(file, path) : file);
  }
  const absolute = listing.patterns.include.every((pattern) => isAbsolute(pattern));
  for (const file of selection.globs.get(matcher)?.declared ?? NONE) {
    if (!found.has(file) && file.stat().size !== FOLDER && !isUnwritten(graph, file))
      found.set(file, absolute ? new Absolute(file, file.path) : file);
  }
  matcher.matched = [...found].sort(([a], [b]) => (a.name < b.name ? -1 : 1)).map(([, place]) => place);
}

const sourcesByScan = new WeakMap<object, FileNode[] | undefined>();

/** The matches, if all are plain sources. Those are the same for every task, so they are looked up once for each scan. */
function onlySources(graph: Graph, { paths }: Listing, dir: string): FileNode[] | undefined {
  if (!sourcesByScan.has(paths)) {
    const found = paths.map((path) => graph.files.listed(path, dir));
    const isSource = (file: FileNode): boolean => !graph.outputs.producerOf(file) && !isToolState(graph, file);
    const plain = found.every(isSource) && !paths.some((path) => isAbsolute(path));
    sourcesByScan.set(paths, plain ? [...new Set(found)].sort((a, b) => (a.name < b.name ? -1 : 1)) : undefined);
  }
  return sourcesByScan.get(paths);
}

function membersOf(graph: Graph, selection: Selection, task: Task, folder: FileNode): FileNode[] {
  const { files, outputs } = graph;
  const hidden = hiddenFrom(selection, task);
  const skip = (file: FileNode): boolean =>
    hidden(file.producer ?? outputs.patterns.ownersOf(file)[0]) ||
    file.assumedGone ||
    outputs.leftOut.has(file) ||
    isUnwritten(graph, file) ||
    (isToolState(graph, file) && !isToolState(graph, folder));
  const members = new Set(walk(files, folder, { followLinks: true, skip }));
  for (const file of members) {
    if (!file.exists) refuseGarbled(file.invalidate());
    // Folders that hold outputs come and go with those.
    if (!file.producer && outputs.liesUnder(file)) members.delete(file);
  }
  for (const file of outputs.under(files.keyOf(folder))) if (!skip(file)) members.add(file);
  return [...members];
}

const isUnwritten = ({ outputs }: Graph, file: FileNode): boolean => outputs.optional.has(file) && !file.exists;

/** Node lists a name that is not UTF-8 with replacement characters, and so no edit of that file would ever be seen. */
export function refuseGarbled(file: FileNode): void {
  if (!file.name.includes('\uFFFD') || file.exists) return;
  throw new ScriptError(`the name of ${file.name} is not valid UTF-8, so the file cannot be tracked`, {
    hints: ['rename it, or move it out of the inputs'],
  });
}

/** The first `optional()` output that the task names as an input, and that was not written. */
export function firstUnwritten(graph: Graph, task: Task): FileNode | undefined {
  if (graph.outputs.optional.size === 0) return undefined;
  const named = task.steps.flatMap((step) => step.inputs).flatMap((source) => nodeOf(source) ?? []);
  return named.find((file) => file.producer !== task && isUnwritten(graph, file));
}

/** The first file that the script names for the task and that is not there. */
export function firstMissing(task: Task, excused: (file: FileNode) => boolean): FileNode | undefined {
  let missing = missingAmong(task.members, excused);
  for (const step of task.steps) {
    missing ??= missingAmong(step.inputs, excused) ?? missingAmong(step.needs, excused);
  }
  return missing;
}

function missingAmong(sources: readonly Input[], excused: (file: FileNode) => boolean): FileNode | undefined {
  for (const source of sources) {
    const file = nodeOf(source);
    if (file && !file.producer && file.stat().size === MISSING && !excused(file)) return file;
  }
  return undefined;
}
