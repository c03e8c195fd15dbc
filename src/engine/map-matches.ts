import { type MapNode, originsOf } from '../graph/maps.ts';
import { Absolute, type GlobInput, nodeOf, type Task } from '../graph/model.ts';
import { relative } from '../os/paths.ts';
import { MappedRecords } from '../outputs/mapped-records.ts';
import { match } from '../plan/inputs.ts';
import type { Planner } from '../plan/planner.ts';

/** Finds the matches of maps whose generators have nothing more to do, and compares them with the graph's. */
export class MapMatches {
  private readonly records: MappedRecords;

  constructor(private readonly planner: Planner) {
    this.records = new MappedRecords(planner);
  }

  /** The paths as the function gets them. What the map's own chains once wrote is no match. */
  of(task: Task, map: MapNode): string[] {
    const { graph, selection } = this.planner;
    const glob = task.members[0] as GlobInput;
    const own = new Set(this.records.leftBy(map).flatMap((record) => record.outputNames()));
    match(graph, selection, task, glob);
    return glob.matched.flatMap((place) => {
      const file = nodeOf(place);
      if (!file || (own.has(file.name) && !graph.outputs.producerOf(file))) return [];
      return place instanceof Absolute ? place.spelling : relative(glob.listing.cwd, file.path);
    });
  }

  /**
   * Declares the chains of these matches, and says whether the present graph will do. It will not if it has other chains,
   * or if a target or an old record has been waiting for the matches. It throws what the map's function throws.
   */
  confirm(map: MapNode, paths: readonly string[]): boolean {
    const isCurrent = map.isCurrent(paths);
    map.confirm(paths);
    return isCurrent && (map.confirmed || !this.isAwaited(map));
  }

  /**
   * Whether a map may match the outputs of chains that another has yet to declare. That is assumed if it has no generator,
   * or one that was declared by a map which it is not inside.
   */
  mayFollowMaps(task: Task): boolean {
    const deps = this.planner.selection.depsOf(task);
    const around = originsOf(task.chain);
    const isApart = ({ chain: { origin } }: Task) => origin && !around.some(({ map }) => map === origin.map);
    return deps.length === 0 || deps.some(isApart);
  }

  /** For a dry run: confirms each map that none of the `stale` tasks leads up to, and says whether the graph will do. */
  confirmKnown(stale: Iterable<Task>): boolean {
    const { graph, selection } = this.planner;
    const unknown = new Set(stale);
    const waits = (task: Task): boolean => selection.depsOf(task).some((dep) => unknown.has(dep));
    for (const task of selection.tasks) if (waits(task)) unknown.add(task);
    let mayGrow = selection.tasks.some((task) => graph.maps.has(task) && unknown.has(task));
    let willDo = true;
    for (const task of selection.tasks) {
      const map = graph.maps.get(task);
      if (waits(task) || (map && mayGrow && this.mayFollowMaps(task))) unknown.add(task);
      else if (map && !this.confirm(map, this.of(task, map))) {
        unknown.add(task);
        [willDo, mayGrow] = [false, true];
      }
    }
    return willDo;
  }

  private isAwaited(map: MapNode): boolean {
    const { records, planner } = this;
    return (
      planner.graph.unknownTarget !== undefined ||
      records.leftBy(map).some((record) => records.fateOf(record) === 'undecided')
    );
  }
}
