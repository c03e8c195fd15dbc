import { ScriptError } from '../errors/errors.ts';
import { Graph } from '../graph/graph.ts';
import { ownModules } from '../library/own-modules.ts';
import type { ScriptPlace } from '../loader/find.ts';
import { asScriptError, Script } from '../loader/load.ts';
import type { Project } from '../scheduler/settings.ts';
import { collectAlone } from '../script/registry.ts';
import { tuneEngine } from './engine-tuning.ts';
import { type Lifetime, nextTurn } from './lifetime.ts';

/** Evaluates the script. `writes` is off for modes that must leave a fresh root untouched. */
export async function loadProject(
  place: ScriptPlace,
  lifetime: Lifetime,
  writes: boolean,
  force = false,
): Promise<Project & { readonly loaded: Script }> {
  const script = new Script(place);
  script.registry.onCount = tuneEngine;
  const { onStray } = lifetime;
  const stuck = (): void =>
    lifetime.onStray(
      new ScriptError('the build script awaits a promise that can never settle', {
        hints: ['check that each top-level await has something to resolve it'],
      }),
    );
  process.once('beforeExit', stuck);
  try {
    await new Promise((resolve, reject) => {
      lifetime.onStray = (error) => reject(asScriptError(error, place.root, place.name));
      script.load(ownModules, collectAlone, writes, force).then(nextTurn).then(resolve, reject);
    });
  } finally {
    process.off('beforeExit', stuck);
    lifetime.onStray = onStray;
  }
  if (lifetime.exitCall) throw asScriptError(lifetime.exitCall, place.root, place.name);
  return {
    graph: new Graph(place.root, script.registry.chains),
    script: place.name,
    code: () => script.code(),
    loaded: script,
  };
}
