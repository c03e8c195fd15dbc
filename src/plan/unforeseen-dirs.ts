import { FOLDER } from '../fs/file.ts';
import { comesLater } from '../graph/link.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { chainName } from '../graph/names.ts';
import type { Planner } from './planner.ts';

/**
 * Warnings for the globs that did not wait for a task because its output looked like a file, and turned out to be a
 * directory with matches among its `members`. To be asked before the task's new record is put.
 */
export function undeclaredDirWarnings(planner: Planner, task: Task, members: readonly FileNode[]): string[] {
  const { graph, selection, history } = planner;
  const warnings: string[] = [];
  for (const output of members.length > 0 ? task.outputs : []) {
    if (output.size !== FOLDER || graph.outputs.folders.has(output) || history.wasFolder(output)) continue;
    for (const [{ listing }, { task: reader }] of selection.globs) {
      if (!listing.reaches(output.path) || comesLater(task, reader) || selection.depsOf(reader).includes(task))
        continue;
      if (!members.some(({ path }) => path.startsWith(`${output.path}/`) && listing.matches(path))) continue;
      const chain = chainName(graph, reader.chain);
      warnings.push(
        `a glob of chain "${chain}" missed the files in ${output.name}: to say that this output is a directory, write '${output.name}/'`,
      );
    }
  }
  return warnings;
}
