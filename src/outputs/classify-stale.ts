import { FOLDER } from '../fs/file.ts';
import { walk } from '../fs/walk.ts';
import type { Graph } from '../graph/graph.ts';
import { type FileNode, GlobInput, type Input, nodeOf, sourcesOf, type Task } from '../graph/model.ts';
import { basename } from '../os/paths.ts';
import type { RecordStore } from '../state/record-store.ts';

/** How the tasks' globs, directories and depfiles bear on stale files. */
export class StaleOutputUse {
  /** Read along with true sources, and so taken to be sources now. */
  readonly nowSources = new Set<FileNode>();
  /** Read along with generated files only, or in the way of an output, where a clean build would not have them. */
  readonly mustRemove = new Set<FileNode>();

  constructor(graph: Graph, tasks: readonly Task[], records: RecordStore, stale: ReadonlySet<FileNode>) {
    if (stale.size === 0) return;
    const { outputs } = graph;
    // A `.gitkeep` or a `.DS_Store` does not make a folder one of sources.
    const isSource = (file: FileNode): boolean =>
      !stale.has(file) && !outputs.producerOf(file) && file.stat().size !== FOLDER && basename(file.name)[0] !== '.';
    const seen = new Set<string>();
    for (const task of tasks) {
      for (const source of task.steps.flatMap((step) => sourcesOf(step)).concat(task.members)) {
        for (const covered of coveredBy(graph, source, seen)) {
          const fate = covered.some(isSource) ? this.nowSources : this.mustRemove;
          for (const file of covered) if (stale.has(file)) fate.add(file);
        }
      }
      const record = records.get(task.id);
      for (const name of record?.discoveredNames() ?? []) {
        const file = graph.files.get(name);
        // A precompiled header that stayed would hide every later edit to the headers in it.
        if (name.endsWith('.gch') && stale.has(file)) this.mustRemove.add(file);
        else this.nowSources.add(file);
      }
    }
    for (const file of stale) {
      if (!outputs.producerOf(file) && !(outputs.liesUnder(file) && file.stat().size !== FOLDER)) continue;
      this.mustRemove.add(file);
      this.nowSources.delete(file);
    }
  }
}

/** What lies in an input directory, or under each base folder of a glob: `glob([a, b])` counts as two globs. */
function coveredBy(graph: Graph, source: Input, seen: Set<string>): FileNode[][] {
  if (source instanceof GlobInput && source.optional) return coveredBy(graph, source.optional, seen);
  const file = nodeOf(source);
  if (file && (file.producer || file.stat().size !== FOLDER)) return [];
  const listing = source instanceof GlobInput ? source.listing : undefined;
  const key = JSON.stringify(listing ? [listing.cwd, listing.patterns] : (file?.name ?? null));
  if (seen.has(key)) return [];
  seen.add(key);
  if (!listing) return file ? [walk(graph.files, file, { followLinks: true })] : [];
  const matched = listing.paths.map((path) => graph.files.get(path, listing.cwd));
  // The deepest base comes first, and takes what is under it.
  const bases = listing.bases().toSorted((a, b) => b.length - a.length);
  const groups = new Map<string | undefined, FileNode[]>([...bases, undefined].map((base) => [base, []]));
  for (const each of matched) groups.get(bases.find((base) => each.path.startsWith(`${base}/`)))?.push(each);
  return [...groups.values()];
}
