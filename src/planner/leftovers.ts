import { FOLDER } from '../disk/file.ts';
import { walk } from '../disk/walk.ts';
import type { Graph } from '../graph/graph.ts';
import { Matcher, type Node, nodeOf, type Source, type Task } from '../graph/model.ts';
import { sourcesOf } from '../graph/tasks.ts';
import type { TaskRecord } from '../records/record.ts';
import type { RecordStore } from '../records/store.ts';
import { sameOutput } from './stamps.ts';

/** The record of a task that has left the script, and those of its outputs that are still just as it wrote them. */
export interface Orphan {
  readonly record: TaskRecord;
  readonly files: Node[];
}

/** The records of `script` that no task has any more. */
export function orphanRecords(graph: Graph, records: RecordStore, script: string): TaskRecord[] {
  let claimed = 0;
  for (const task of graph.tasks) if (records.get(task.id)) claimed++;
  if (claimed === records.size) return [];
  const ids = new Set(graph.tasks.map((task) => task.id));
  return [...records.all()].filter((record) => record.script === script && !ids.has(record.id));
}

/** The recorded outputs that nobody has changed, declared anew, or taken as a source since. */
export function abandonedOutputs(graph: Graph, record: TaskRecord): Node[] {
  const found: Node[] = [];
  for (let entry = record.discoveredEnd; entry < record.end; entry++) {
    const file = graph.files.get(record.name(entry));
    if (!file.producer && !file.named && file.exists && sameOutput(record, entry, file)) found.push(file);
  }
  return found;
}

/** How the tasks' globs, input directories and depfiles bear on abandoned files. */
export class Coverage {
  /** Read along with true sources, and so taken to be sources now. */
  readonly adopted = new Set<Node>();
  /** Read along with generated files only, where a clean build would not have them. */
  readonly intruding = new Set<Node>();

  constructor(graph: Graph, tasks: readonly Task[], records: RecordStore, abandoned: ReadonlySet<Node>) {
    if (abandoned.size === 0) return;
    const seen = new Set<string>();
    for (const task of tasks) {
      for (const source of task.steps.flatMap((step) => sourcesOf(step)).concat(task.members)) {
        const covered = coveredBy(graph, source, seen).filter((file) => file.look().size !== FOLDER);
        const hasSource = covered.some((file) => !abandoned.has(file) && !graph.outputs.makerOf(file));
        for (const file of covered) if (abandoned.has(file)) (hasSource ? this.adopted : this.intruding).add(file);
      }
      const record = records.get(task.id);
      for (const name of record?.names(record.inputsEnd, record.discoveredEnd) ?? [])
        this.adopted.add(graph.files.get(name));
    }
  }
}

function coveredBy(graph: Graph, source: Source, seen: Set<string>): Node[] {
  const file = nodeOf(source);
  if (file && (file.producer || file.look().size !== FOLDER)) return [];
  const listing = source instanceof Matcher ? source.listing : undefined;
  const key = JSON.stringify(listing ? [listing.cwd, listing.patterns] : (file?.name ?? null));
  if (seen.has(key)) return [];
  seen.add(key);
  if (file) return walk(graph.files, file, { followLinks: true });
  return listing?.paths.map((path) => graph.files.get(path, listing.cwd)) ?? [];
}

/**
 * What a build must remove to equal a clean one: the products of a source that is gone, and old outputs that a
 * glob or an input directory would pick up. Other orphans stay, since they may be another configuration's.
 */
export function findLeftovers(graph: Graph, tasks: readonly Task[], records: RecordStore, script: string): Orphan[] {
  const orphans = orphanRecords(graph, records, script).map((record) => ({
    record,
    files: abandonedOutputs(graph, record),
  }));
  const abandoned = new Set(orphans.flatMap(({ files }) => files));
  const { adopted, intruding } = new Coverage(graph, tasks, records, abandoned);
  const readers = new Map<Node, Orphan[]>();
  const doomed = new Set<Orphan>();
  const bereft = new Set<Orphan>();
  for (const orphan of orphans) {
    const { record, files } = orphan;
    if (files.length === 0 || files.some((file) => intruding.has(file) && !adopted.has(file))) doomed.add(orphan);
    for (const name of record.names(0, record.inputsEnd)) {
      const input = graph.files.get(name);
      if (abandoned.has(input)) readers.set(input, [...(readers.get(input) ?? []), orphan]);
      else if (!input.exists && !graph.outputs.makerOf(input)) bereft.add(orphan);
    }
  }
  for (const orphan of bereft) {
    doomed.add(orphan);
    for (const file of orphan.files) for (const reader of readers.get(file) ?? []) bereft.add(reader);
  }
  // With its source gone, a product is no source of anybody's, whatever lies beside it.
  return [...doomed].map((orphan) =>
    bereft.has(orphan) ? orphan : { ...orphan, files: orphan.files.filter((file) => !adopted.has(file)) },
  );
}
