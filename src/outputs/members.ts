import { ScriptError } from '../base/errors.ts';
import { FOLDER } from '../fs/file.ts';
import { isToolCache } from '../fs/node-modules.ts';
import { walk } from '../fs/walk.ts';
import type { Graph } from '../graph/graph.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { chainName } from '../graph/names.ts';

/** All in an output directory that is not another task's, each looked at afresh. */
export function membersOf(graph: Graph, folder: FileNode): FileNode[] {
  const { files, outputs } = graph;
  for (const nested of outputs.under(files.keyOf(folder))) nested.invalidate();
  const isOthers = (file: FileNode): boolean =>
    file.producer !== undefined ||
    (isToolCache(file.name) && !isToolCache(folder.name)) ||
    (outputs.ownerOf(file) !== folder.producer && file.invalidate().stat().size !== FOLDER);
  const members = walk(files, folder, { followLinks: false, skip: isOthers });
  return members.filter((file) => !outputs.liesUnder(file)).map((file) => file.invalidate());
}

/** The files that match the task's output patterns now, each looked at afresh. A file that a step names is that step's. */
export function matchesOf(graph: Graph, task: Task, refusesOverlap: boolean): FileNode[] {
  const { files, outputs } = graph;
  const matches = task.patterns.flatMap((listing) => {
    listing.refresh();
    return listing.paths.map((path) => files.listed(path, listing.cwd));
  });
  const isOurs = (file: FileNode): boolean => {
    const folderOwner = outputs.ownerOfFolder(file.folder);
    return !file.producer && folderOwner !== task && !isToolCache(file.name);
  };
  const own = [...new Set(matches)].filter(isOurs);
  for (const file of refusesOverlap ? own : []) {
    const other = outputs.patterns.ownersOf(file).find((owner) => owner !== task);
    if (!other) continue;
    const hints = [
      `the other is "${chainName(graph, other.chain)}" at ${graph.locate(other.chain)}`,
      'narrow the patterns, or leave the file out of one with the ignore option',
    ];
    throw graph.blame(task.chain, new ScriptError(`${file.name} matches the makes patterns of two steps`, { hints }));
  }
  return own.map((file) => file.invalidate());
}
