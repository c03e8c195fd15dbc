import { tryRealpath } from '../fs/operations.ts';
import { fileRefsOf } from '../graph/arguments.ts';
import type { Graph } from '../graph/graph.ts';
import { nodeOf, sourcesOf, type Task } from '../graph/model.ts';
import { dirname } from '../os/paths.ts';

/** Absolute paths, each standing for all that is under it and for what it links to. */
export class PathSet {
  private readonly paths = new Set<string>();

  constructor(paths: Iterable<string>) {
    for (const path of paths) this.paths.add(path.replace(/(?<=.)\/\.?$/, '')).add(tryRealpath(path) ?? path);
  }

  covers(path: string): boolean {
    for (let place = path; !this.paths.has(place); place = dirname(place)) if (place === dirname(place)) return false;
    return true;
  }
}

/** What the script says that a task reads. Its steps rerun together, so what one declares serves all. */
export function declaredInputs(graph: Graph, task: Task): string[] {
  const files = task.steps.flatMap((step) => [
    ...fileRefsOf(sourcesOf(step)).map(nodeOf),
    ...step.calls.map((call) => graph.programs.lookUp(step, call).file),
  ]);
  return files.flatMap((file) => file?.path ?? []);
}
