import { ownModules } from '../api/own-modules.ts';
import { ScriptError } from '../base/errors.ts';
import type { Project } from '../engine/settings.ts';
import { Graph } from '../graph/graph.ts';
import type { ScriptPlace } from '../loader/find.ts';
import { asScriptError, Script } from '../loader/load.ts';
import { collectAlone } from '../script/registry.ts';
import { tuneEngine } from './engine-tuning.ts';
import { nextTurn, type Shutdown } from './shutdown.ts';

/** Evaluates the script. `writes` is off for modes that must leave a fresh root untouched. */
export async function loadProject(
  place: ScriptPlace,
  lifetime: Shutdown,
  writes: boolean,
  force = false,
): Promise<Project & { readonly loaded: Script }> {
  const script = new Script(place);
  script.registry.onCount = tuneEngine;
  const { onUncaught: onStray } = lifetime;
  const stuck = (): void =>
    lifetime.onUncaught(
      new ScriptError('the build script awaits a promise that can never settle', {
        hints: ['check that each top-level await has something to resolve it'],
      }),
    );
  process.once('beforeExit', stuck);
  try {
    await new Promise((resolve, reject) => {
      lifetime.onUncaught = (error) => reject(asScriptError(error, place.root, place.name));
      script.load(ownModules, collectAlone, writes, force).then(nextTurn).then(resolve, reject);
    });
  } finally {
    process.off('beforeExit', stuck);
    lifetime.onUncaught = onStray;
  }
  if (lifetime.exitCall) throw asScriptError(lifetime.exitCall, place.root, place.name);
  return {
    graph: new Graph(place.root, script.registry.chains),
    script: place.name,
    code: () => script.code(),
    loaded: script,
  };
}
