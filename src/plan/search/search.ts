/**
 * A depfile says what a tool found, and not where it looked in vain. A new file earlier on the search path changes
 * the result while every file that was read stays the same. So tsbuild repeats the tool's searches. A record keeps
 * the empty places as missing inputs, and a cache entry holds only if the searches lead to the files that it lists.
 */
import type { Graph } from '../../graph/graph.ts';
import { type Call, type FileNode, NONE, type Task } from '../../graph/model.ts';
import { HeaderSearch, headerFolders } from './headers.ts';
import { searchLibraries } from './libraries.ts';
import { Lookups } from './lookups.ts';
import { folderOf, ToolOptions } from './tool-options.ts';

export interface Searched {
  /** Where a new file would change the result. */
  readonly absent: readonly FileNode[];
  /** Files that bear on the result though no depfile lists them, such as a precompiled header. */
  readonly unlisted: readonly FileNode[];
}

/** The files in `current` have just been stat'ed, and need not be again. */
export function repeatSearches(
  graph: Graph,
  task: Task,
  declared: readonly FileNode[],
  discovered: readonly FileNode[],
  current: readonly FileNode[] = NONE,
): Searched {
  if (!task.steps.some((step) => step.depfiles.some(Boolean))) return { absent: NONE, unlisted: NONE };
  const absent = new Set<FileNode>();
  const unlisted: FileNode[] = [];
  const sizes = new Map<FileNode, number | undefined>();
  for (const file of current) sizes.set(file, file.stat().size);
  const given = new Set(declared);
  // An unlisted file counts as read, and may itself search for others.
  for (let more = true; more; ) {
    const found = [...discovered.filter((file) => !given.has(file)), ...unlisted];
    const lookups = new Lookups(graph, task, new Set([...declared, ...found]), sizes);
    for (const step of task.steps) {
      for (const [index, call] of step.calls.entries()) {
        if (call.options.depfile === 'ld') searchLibraries(lookups, step, call, found);
        else if (step.depfiles[index]) new HeaderSearch(lookups, step, call, found).run();
      }
    }
    for (const file of lookups.absent) absent.add(file);
    for (const file of lookups.unlisted) unlisted.push(file);
    more = lookups.unlisted.size > 0;
  }
  return { absent: [...absent], unlisted };
}

const SYSTEM_FOLDER = /^\/(?:usr|lib\w*|opt|nix|Library|Applications)\//;

/**
 * Tells the system's headers and libraries from the user's, by the path in a depfile. A file in one of the system's
 * folders is the user's if it lies under the root, the folder of one of `inputs`, or a folder of headers that the
 * command names.
 */
export function systemFileTest(graph: Graph, call: Call, inputs: readonly FileNode[]): (path: string) => boolean {
  const named = [...Object.values(headerFolders(new ToolOptions(graph, call))).flat(), ...inputs.map(folderOf)];
  const own = [graph.root, ...named.filter(Boolean).map((name) => graph.files.get(name).path)];
  return (path) => SYSTEM_FOLDER.test(path) && !own.some((folder) => path.startsWith(`${folder}/`));
}
