import { type BuildError, ScriptError } from '../base/errors.ts';
import { describeSite } from '../base/site.ts';
import { Listing } from '../fs/listing.ts';
import { observe } from '../fs/observation.ts';
import type { Graph } from '../graph/graph.ts';
import { isDeclaredBy, type MapNode, originsOf } from '../graph/maps.ts';
import { asScriptError } from '../loader/load.ts';
import { NO_OBSERVATIONS, type Observations, type Observer } from '../loader/observations.ts';
import { resolve } from '../os/paths.ts';
import type { Project } from '../plan/planner.ts';
import { Chain, type FileSpec, flattenFiles, groupOf, NO_OPTIONS, type StepSpec } from '../script/chain.ts';
import { Glob } from '../script/files.ts';
import { collectNow, type MapSpec, type Origin, Registry } from '../script/registry.ts';

/** One call of a map's function. */
interface Call {
  readonly registry: Registry<Chain>;
  readonly yields: readonly FileSpec[];
  readonly observations: Observations;
}

/** The chains that a map has for some matches. */
interface Expansion {
  readonly calls: ReadonlyMap<string, Call>;
  readonly confirmed: boolean;
  readonly error?: BuildError;
}

interface MapState {
  readonly mapped: MapSpec;
  readonly key: string;
  readonly cwd: string;
  /** The chain of the map's task. */
  readonly chain: Chain;
  expansion: Expansion;
  /** What was read for the last matches that failed. */
  failedReads: string[];
}

/** Makes the project of an evaluated script. `lower` makes a graph of any chains. */
export function projectWith(
  registry: Registry<Chain>,
  lower: (chains: readonly Chain[]) => Graph,
  rest: Omit<Project, 'graph'>,
  observer?: Observer,
): Project {
  const [first] = registry.maps;
  if (!first) return { ...rest, graph: lower(registry.chains) };
  if (observer) observer.impurity ??= { text: 'calls glob().map()', site: first.site };
  return new MappedChains(registry, lower, rest, observer).project();
}

/** Calls the functions of a script's maps, and makes a graph each time that their matches change. */
class MappedChains {
  private readonly states = new WeakMap<MapSpec, MapState>();
  private readonly observed = new WeakMap<Origin, Observations>();
  private readonly stepIds = new WeakMap<StepSpec, number>();
  private stepCount = 0;

  constructor(
    private readonly script: Registry<Chain>,
    private readonly lower: (chains: readonly Chain[]) => Graph,
    private readonly rest: Omit<Project, 'graph'>,
    private readonly observer: Observer | undefined,
  ) {}

  project(): Project {
    const graph = this.graph();
    // Reporters know a step by its id, so that must outlast the graph.
    for (const step of graph.tasks.flatMap((task) => task.steps)) {
      if (!this.stepIds.has(step.spec)) this.stepIds.set(step.spec, this.stepCount++);
      Object.assign(step, { id: this.stepIds.get(step.spec) });
    }
    return {
      ...this.rest,
      graph,
      redeclare: () => this.project(),
      dropGuesses: (thrown) => {
        const maps: MapState[] = [];
        this.gather(this.script, maps);
        const guessed = maps.filter(isGuessed);
        for (const map of guessed) map.expansion = this.failedGuess(map, thrown);
        return guessed.length > 0;
      },
      observationsFor: (chain) => originsOf(chain).flatMap((origin) => this.observed.get(origin) ?? []),
    };
  }

  private graph(): Graph {
    const maps: MapState[] = [];
    const chains = this.gather(this.script, maps);
    const guessed = maps.filter(isGuessed);
    let graph: Graph;
    try {
      graph = this.lower(chains);
    } catch (thrown) {
      // The generators may be about to remove the files that clash.
      if (guessed.length === 0) throw thrown;
      for (const map of guessed) map.expansion = this.failedGuess(map, thrown);
      return this.graph();
    }
    if (guessed.filter((map) => dropOwnOutputs(graph, map)).length > 0) return this.graph();
    for (const map of maps) graph.maps.set(graph.lastTask(map.chain), this.nodeOf(map));
    return graph;
  }

  /** The chains of a registry and of its maps, at any depth. The maps are added to `found`. */
  private gather(registry: Registry<Chain>, found: MapState[]): Chain[] {
    const mapped = registry.maps.flatMap((each) => {
      const map = this.states.get(each) ?? this.guess(each, registry.origin);
      const calls = [...map.expansion.calls.values()];
      const group = groupOf(each);
      found.push(map);
      group.sources = calls.flatMap((call) => call.yields);
      return [map.chain, ...calls.flatMap((call) => this.gather(call.registry, found)), group];
    });
    return [...registry.chains, ...mapped];
  }

  /** A map starts from the matches on disk, so that a build in which no name changes needs only one graph. */
  private guess(mapped: MapSpec, origin: Origin | undefined): MapState {
    const { root, ignores } = this.script;
    const { patterns } = mapped;
    const chain = new Chain(undefined, NO_OPTIONS, mapped.site);
    chain.sources = [new Glob(patterns)];
    if (origin) Object.assign(chain, { origin, earlier: [origin.map] });
    groupOf(mapped).earlier = [chain];
    const cwd = resolve(root, patterns.dir);
    const expansion = { calls: new Map(), confirmed: false };
    const map: MapState = { mapped, key: JSON.stringify(patterns), cwd, chain, expansion, failedReads: [] };
    this.states.set(mapped, map);
    try {
      map.expansion = this.expand(map, new Listing(cwd, patterns, ignores).paths, false);
    } catch (thrown) {
      map.expansion = this.failedGuess(map, thrown);
    }
    return map;
  }

  private failedGuess(map: MapState, thrown: unknown): Expansion {
    return { calls: new Map(), confirmed: false, error: this.errorOf(map, thrown) };
  }

  private errorOf({ mapped }: MapState, thrown: unknown): BuildError {
    const { root } = this.script;
    return asScriptError(thrown, root, describeSite(mapped.site, root));
  }

  private expand(map: MapState, paths: readonly string[], confirmed: boolean): Expansion {
    const calls = paths.map((path): [string, Call] => {
      const known = map.expansion.calls.get(path);
      return [path, known && holds(known) ? known : this.call(map, path)];
    });
    return { calls: new Map(calls), confirmed };
  }

  private call(map: MapState, path: string): Call {
    const { script, observer } = this;
    const { key, chain } = map;
    const origin = { map: chain, key, path, file: resolve(map.cwd, path), outer: chain.origin };
    const registry = new Registry<Chain>(script.root, origin, script.ignores);
    registry.onRead = script.onRead;
    observer?.restart();
    try {
      const yields = collectNow(registry, () => declare(registry, map.mapped, path));
      for (const each of registry.chains) each.earlier = [...(each.earlier ?? []), chain];
      const observations = observer?.finish() ?? NO_OBSERVATIONS;
      this.observed.set(origin, observations);
      return { registry, yields, observations };
    } catch (thrown) {
      map.failedReads = readsOf({ registry, yields: [], observations: observer?.finish() ?? NO_OBSERVATIONS });
      throw this.errorOf(map, thrown);
    }
  }

  private nodeOf(map: MapState): MapNode {
    const { expansion } = map;
    const { calls, confirmed, error } = expansion;
    return {
      key: map.key,
      paths: new Set(calls.keys()),
      confirmed,
      error,
      reads: () => [...map.failedReads, ...[...map.expansion.calls.values()].flatMap(readsOf)],
      isCurrent: (paths) =>
        paths.length === calls.size && paths.every((path) => calls.has(path)) && [...calls.values()].every(holds),
      confirm: (paths) => {
        map.expansion = this.expand(map, paths, true);
      },
      retract: () => {
        map.failedReads = [...map.expansion.calls.values()].flatMap(readsOf);
        map.expansion = expansion;
      },
    };
  }
}

const isGuessed = ({ expansion }: MapState): boolean => !expansion.confirmed && expansion.calls.size > 0;

/** Calls the function, and returns what it adds to the map's value: what it returns, or else all that it declares. */
function declare(registry: Registry<Chain>, { fn }: MapSpec, path: string): readonly FileSpec[] {
  const result = fn(path);
  if (result instanceof Promise) {
    result.catch(() => {});
    throw new ScriptError('the function of glob().map() cannot be async', {
      hints: ['await what it needs before the map, or read files with the synchronous functions of node:fs'],
    });
  }
  registry.runDeferred();
  if (Object.keys(registry.configuration).length > 0)
    throw new ScriptError('configure() cannot be called in the function of glob().map()');
  const marked = registry.chains.find((chain) => chain.options.default);
  if (marked) {
    throw new ScriptError('a chain that glob().map() declares cannot have default: true', {
      location: describeSite(marked.site, registry.root),
      hints: ["mark a group that takes the map's value: chain('all', { default: true }).from(theMap)"],
    });
  }
  if (result) return flattenFiles("the result of glob().map()'s function", [result]);
  return [...registry.chains, ...registry.maps.map(groupOf)];
}

/** Whether all that the call looked at is still the same. */
function holds({ observations, registry }: Call): boolean {
  const same = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b);
  const listsSame = (listing: Listing): boolean =>
    same(listing.paths, new Listing(listing.cwd, listing.patterns, registry.ignores).paths);
  return (
    observations.paths.every(({ path, question, answer }) => same(answer, observe(path, question).answer)) &&
    registry.listings.every(listsSame)
  );
}

const readsOf = ({ observations, registry }: Call): string[] => [
  ...observations.paths.map(({ path }) => path),
  ...registry.listings.flatMap((listing) => [...listing.folders]),
];

/** Like a step's glob, a map leaves out its own outputs. Returns whether it had taken any for matches. */
function dropOwnOutputs({ files, outputs }: Graph, map: MapState): boolean {
  const { calls } = map.expansion;
  const kept = [...calls].filter(([path]) => {
    const producer = outputs.producerOf(files.get(resolve(map.cwd, path)));
    return !producer || !isDeclaredBy(producer.chain, map.chain);
  });
  map.expansion = { calls: new Map(kept), confirmed: false };
  return kept.length < calls.size;
}
