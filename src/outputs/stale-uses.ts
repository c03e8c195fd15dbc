import { FOLDER } from '../fs/file.ts';
import { walk } from '../fs/walk.ts';
import type { Graph } from '../graph/graph.ts';
import { type FileNode, GlobInput, type Input, nodeOf, sourcesOf, type Task } from '../graph/model.ts';
import { basename } from '../os/paths.ts';
import type { RecordStore } from '../state/record-store.ts';

/** How the tasks' globs, folders and depfiles bear on stale outputs. */
export interface StaleUses {
  /** In a glob or an input folder. */
  readonly listed: Set<FileNode>;
  /** Read along with true sources, and so taken to be sources now. */
  readonly nowSources: Set<FileNode>;
  /** Read along with generated files only, or in the way of an output, where a clean build would not have them. */
  readonly mustGo: Set<FileNode>;
}

export function usesOf(
  graph: Graph,
  tasks: readonly Task[],
  records: RecordStore,
  stale: ReadonlySet<FileNode>,
): StaleUses {
  const { outputs } = graph;
  const [listed, nowSources, mustGo] = [new Set<FileNode>(), new Set<FileNode>(), new Set<FileNode>()];
  // A `.gitkeep` or a `.DS_Store` does not make a folder one of sources.
  const isSource = (file: FileNode): boolean =>
    !stale.has(file) && !outputs.producerOf(file) && file.stat().size !== FOLDER && basename(file.name)[0] !== '.';
  const seen = new Set<string>();
  for (const task of stale.size > 0 ? tasks : []) {
    for (const source of task.steps.flatMap((step) => sourcesOf(step)).concat(task.members)) {
      for (const covered of coveredBy(graph, source, seen)) {
        const fate = covered.some(isSource) ? nowSources : mustGo;
        for (const file of covered.filter((each) => stale.has(each))) for (const set of [fate, listed]) set.add(file);
      }
    }
    for (const name of records.get(task.id)?.discoveredNames() ?? []) {
      const file = graph.files.get(name);
      // A precompiled header that stayed would hide every later edit to the headers in it.
      (name.endsWith('.gch') && stale.has(file) ? mustGo : nowSources).add(file);
    }
  }
  for (const file of stale) {
    if (!outputs.producerOf(file) && !(outputs.liesUnder(file) && file.stat().size !== FOLDER)) continue;
    mustGo.add(file);
    nowSources.delete(file);
  }
  return { listed, nowSources, mustGo };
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
