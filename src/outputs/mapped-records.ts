import { STATE_FOLDER, tryRead, writeAtomically } from '../fs/operations.ts';
import { type MapNode, originsOf } from '../graph/maps.ts';
import type { Planner } from '../plan/planner.ts';
import type { TaskRecord } from '../state/record.ts';

/** The key of each map and the match in it, from the outermost map to the one that declared a chain. */
type Matches = readonly (readonly [key: string, path: string])[];
type Entry = readonly [script: string, id: string, matches: Matches];

/** What the maps say of a record that no task has: its match is gone, may yet come, or has nothing to do with it. */
export type Fate = 'gone' | 'undecided' | 'ordinary';

/** Which match each record's chain was declared for. It is kept in `.tsbuild/maps`. */
export class MappedRecords {
  private readonly path: string;
  private readonly text: string;
  private readonly others: Entry[] = [];
  /** By id, for the records that no task has. */
  private readonly unclaimed = new Map<string, Matches>();
  private readonly byKey = new Map<string, MapNode[]>();

  constructor(private readonly planner: Planner) {
    const { graph, records, project } = planner;
    this.path = `${graph.root}/${STATE_FOLDER}/maps`;
    this.text = String(tryRead(this.path) ?? '[]');
    const ids = new Set(graph.tasks.map((task) => task.id));
    for (const [script, id, matches] of parse(this.text)) {
      if (!records.get(id)) continue;
      if (script !== project.script) this.others.push([script, id, matches]);
      else if (!ids.has(id)) this.unclaimed.set(id, matches);
    }
    for (const map of graph.maps.values()) if (!this.byKey.get(map.key)?.push(map)) this.byKey.set(map.key, [map]);
  }

  /** A match is gone only once its generators have finished without it. */
  fateOf({ id }: TaskRecord): Fate {
    for (const [key, path] of this.unclaimed.get(id) ?? []) {
      const maps = this.byKey.get(key);
      if (!maps) break;
      const confirmed = maps.filter((map) => map.confirmed);
      if (confirmed.length > 0 && !confirmed.some((map) => map.paths.has(path))) return 'gone';
      // A function that reads files may declare other chains once those are made.
      if (!maps.every((map) => map.confirmed || (map.paths.has(path) && map.reads().length === 0))) return 'undecided';
    }
    return 'ordinary';
  }

  /** The records of the map's chains that no task has. */
  leftBy({ key }: MapNode): TaskRecord[] {
    return [...this.unclaimed].flatMap(([id, matches]) =>
      matches.some(([each]) => each === key) ? (this.planner.records.get(id) ?? []) : [],
    );
  }

  /** Adds the chains of the graph. It must be done before any of them runs. */
  save(): void {
    const { graph, project } = this.planner;
    const entries = [...this.others];
    for (const [id, matches] of this.unclaimed) entries.push([project.script, id, matches]);
    for (const { id, chain, steps } of graph.tasks)
      if (chain.origin && steps.length > 0)
        entries.push([project.script, id, originsOf(chain).map(({ key, path }) => [key, path])]);
    const text = JSON.stringify(entries);
    if (text !== this.text) writeAtomically(this.path, text);
  }
}

/** A damaged file counts as empty. */
function parse(text: string): Entry[] {
  try {
    return (JSON.parse(text) as Entry[]).map(([script, id, all]) => [
      script,
      id,
      all.map(([key, path]) => [key, path]),
    ]);
  } catch {
    return [];
  }
}
