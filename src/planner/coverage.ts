import { basename } from 'node:path';
import { FOLDER } from '../disk/file.ts';
import { walk } from '../disk/walk.ts';
import type { Graph } from '../graph/graph.ts';
import { Matcher, type Node, nodeOf, type Source, type Task } from '../graph/model.ts';
import { sourcesOf } from '../graph/tasks.ts';
import type { RecordStore } from '../records/store.ts';

/** How the tasks' globs, directories and depfiles bear on abandoned files. */
export class Coverage {
  /** Read along with true sources, and so taken to be sources now. */
  readonly adopted = new Set<Node>();
  /** Read along with generated files only, or in the way of an output, where a clean build would not have them. */
  readonly intruding = new Set<Node>();

  constructor(graph: Graph, tasks: readonly Task[], records: RecordStore, abandoned: ReadonlySet<Node>) {
    if (abandoned.size === 0) return;
    const { outputs } = graph;
    // A `.gitkeep` or a `.DS_Store` does not make a folder one of sources.
    const isSource = (file: Node): boolean =>
      !abandoned.has(file) && !outputs.makerOf(file) && file.look().size !== FOLDER && basename(file.name)[0] !== '.';
    const seen = new Set<string>();
    for (const task of tasks) {
      for (const source of task.steps.flatMap((step) => sourcesOf(step)).concat(task.members)) {
        for (const covered of coveredBy(graph, source, seen)) {
          const fate = covered.some(isSource) ? this.adopted : this.intruding;
          for (const file of covered) if (abandoned.has(file)) fate.add(file);
        }
      }
      const record = records.get(task.id);
      for (const name of record?.names(record.inputsEnd, record.discoveredEnd) ?? [])
        this.adopted.add(graph.files.get(name));
    }
    for (const file of abandoned) {
      if (!outputs.ownerOf(file) && !(outputs.liesUnder(file) && file.look().size !== FOLDER)) continue;
      this.intruding.add(file);
      this.adopted.delete(file);
    }
  }
}

/** What lies in an input directory, or under each base folder of a glob: `glob([a, b])` counts as two globs. */
function coveredBy(graph: Graph, source: Source, seen: Set<string>): Node[][] {
  if (source instanceof Matcher && source.optional) return coveredBy(graph, source.optional, seen);
  const file = nodeOf(source);
  if (file && (file.producer || file.look().size !== FOLDER)) return [];
  const listing = source instanceof Matcher ? source.listing : undefined;
  const key = JSON.stringify(listing ? [listing.cwd, listing.patterns] : (file?.name ?? null));
  if (seen.has(key)) return [];
  seen.add(key);
  if (!listing) return file ? [walk(graph.files, file, { followLinks: true })] : [];
  const matched = listing.paths.map((path) => graph.files.get(path, listing.cwd));
  // The deepest base comes first, and takes what is under it.
  const bases = listing.bases().sort((a, b) => b.length - a.length);
  const groups = new Map<string | undefined, Node[]>([...bases, undefined].map((base) => [base, []]));
  for (const each of matched) groups.get(bases.find((base) => each.path.startsWith(`${base}/`)))?.push(each);
  return [...groups.values()];
}
