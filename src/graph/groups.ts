import { Listing } from '../fs/listing.ts';
import { resolve } from '../os/paths.ts';
import { Chain, type FileSpec } from '../script/chain.ts';
import { Glob, Optional } from '../script/files.ts';
import { respellGlob } from './glob-spelling.ts';
import type { Graph } from './graph.ts';
import { type FileNode, NONE, type Task } from './model.ts';

/** Replaces each group among the goals by its members, at any depth. A group that passes `isWhole` stays, as does a map. */
export function throughGroups(graph: Graph, goals: readonly Task[], isWhole = (_group: Task) => false): Task[] {
  const reached = new Set(goals);
  const found: Task[] = [];
  for (const task of reached) {
    if (task.steps.length > 0 || isWhole(task) || graph.maps.has(task)) found.push(task);
    else for (const member of membersOf(graph, task.chain)) reached.add(member);
  }
  return found;
}

/** A group that belongs to a package is one target of that package, whatever its members are. */
export const isOfPackage = (task: Task): boolean => task.chain.options.package !== undefined;

/** The tasks that make a file, or the files in a folder. */
export function makersOf({ files, outputs }: Graph, file: FileNode): Task[] {
  const owner = outputs.producerOf(file);
  if (owner) return [owner];
  const inside = outputs.under(files.keyOf(file)).map((output) => output.producer as Task);
  return [...inside, ...outputs.patterns.writingIn(file.path)];
}

/** It goes by what the script wrote. `Task.members` would not do, since it also has the inputs that a test passes on. */
function membersOf(graph: Graph, group: Chain): Task[] {
  const dir = graph.folder(group.options.dir, '');
  const specs: readonly FileSpec[] = (group.steps.length === 0 && group.sources) || NONE;
  return [...specs, ...(group.earlier ?? NONE)].flatMap((spec) => {
    if (spec instanceof Chain) return graph.lastTask(spec);
    if (spec instanceof Glob) return feeding(graph, spec, dir);
    const path = spec instanceof Optional ? spec.path : spec;
    return typeof path === 'string' ? makersOf(graph, graph.files.get(path, dir)) : [];
  });
}

/** The tasks that may make a file which the glob matches. */
function feeding({ root, files, tasks, outputs }: Graph, { patterns }: Glob, dir: string): Task[] {
  const listing = new Listing(...respellGlob(files, resolve(root, dir, patterns.dir), patterns));
  const isFed = (file: FileNode): boolean =>
    listing.matches(file.path) || ((outputs.folders.has(file) || file.realFolder) && listing.reaches(file.path));
  return [...tasks.filter((task) => task.outputs.some(isFed)), ...outputs.patterns.feeding(listing)];
}
