import { buildGraph } from '../graph/build-graph.ts';
import type { GraphOptions } from '../graph/lower.ts';
import type { Script } from '../loader/load.ts';
import type { Observations } from '../loader/observations.ts';
import { PATH_NAME } from '../os/platform.ts';
import { variableKey } from '../os/variables.ts';
import type { Project } from '../plan/planner.ts';
import { projectWith } from './mapped-chains.ts';

/** What the caller of a build lays over the script. */
export interface Overrides extends Pick<GraphOptions, 'machine' | 'discover' | 'outline'> {
  /** The names of the variables that were given as `NAME=value`. */
  readonly variables?: readonly string[];
}

/** Makes the graph of a script that has been evaluated. */
export function projectOf(script: Script, overrides: Overrides = {}): Project {
  const { place, registry, observations } = script;
  const { configuration, ignores } = registry;
  const definition = { paths: () => script.paths(), listings: registry.listings };
  const trackEnv = variablesForCommands(overrides.variables ?? [], observations);
  return projectWith(
    registry,
    (chains) => buildGraph(place.root, chains, process.env, { ...overrides, configuration, ignores, trackEnv }),
    { script: place.name, code: () => script.code(), definition, observations },
    script.observer,
  );
}

/**
 * The variables that can only be meant for the commands: those given that the script never asked for, and those that
 * it set. Of a `PATH` that it set, only the program that it finds counts.
 */
function variablesForCommands(given: readonly string[], { variables, assigned }: Observations): string[] {
  return [
    ...given.filter((name) => !Object.hasOwn(variables, variableKey(name))),
    ...assigned.filter((name) => name !== PATH_NAME),
  ];
}
