import { buildGraph } from '../graph/build-graph.ts';
import type { GraphOptions } from '../graph/lower.ts';
import type { Script } from '../loader/load.ts';
import type { Project } from '../plan/planner.ts';

/** What the caller of a build lays over the script. */
export type Overrides = Pick<GraphOptions, 'machine' | 'discover'>;

/** Makes the graph of a script that has been evaluated. */
export function projectOf(script: Script, overrides: Overrides = {}): Project {
  const { place, registry } = script;
  const { chains, configuration, ignores } = registry;
  const graph = buildGraph(place.root, chains, process.env, { ...overrides, configuration, ignores });
  const definition = { paths: () => script.paths(), listings: registry.listings };
  return { graph, script: place.name, code: () => script.code(), definition };
}
