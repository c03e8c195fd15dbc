import { ScriptError } from '../base/errors.ts';
import { type Overrides, projectOf } from '../engine/project.ts';
import type { Project } from '../engine/settings.ts';
import type { ScriptPlace } from '../loader/find.ts';
import { asScriptError, Script } from '../loader/load.ts';
import { collectAlone } from '../script/registry.ts';
import type { LastBuild } from '../skip/last-build.ts';
import { outlineFor } from '../skip/shortcut.ts';
import { MODULES } from './modules.ts';
import type { Session } from './session.ts';
import { nextTurn } from './shutdown.ts';

/** Evaluates the script. With `writes` off, `.tsbuild` is not created in a project that was never built. */
export async function loadProject(
  place: ScriptPlace,
  { shutdown }: Session,
  overrides: Overrides,
  writes: boolean,
  force = false,
  last?: LastBuild,
): Promise<Project & { readonly loaded: Script }> {
  const script = new Script(place);
  script.registry.recall = last?.recall();
  const { onUncaught } = shutdown;
  const onDeadlock = (): void =>
    shutdown.onUncaught(
      new ScriptError('the build script awaits a promise that can never settle', {
        hints: ['check that each top-level await has something to resolve it'],
      }),
    );
  process.once('beforeExit', onDeadlock);
  try {
    await new Promise((resolve, reject) => {
      shutdown.onUncaught = (error) => reject(asScriptError(error, place.root, place.name));
      script.load(MODULES, collectAlone, writes, force).then(nextTurn).then(resolve, reject);
    });
  } finally {
    process.off('beforeExit', onDeadlock);
    shutdown.onUncaught = onUncaught;
  }
  if (shutdown.exitCall) throw asScriptError(shutdown.exitCall, place.root, place.name);
  return { ...projectOf(script, { ...overrides, outline: last && outlineFor(last, script) }), loaded: script };
}
