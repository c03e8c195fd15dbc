import { dirSync } from 'tmp';
import { Engine } from '../engine/engine.ts';
import { buildGoals } from '../engine/run-once.ts';
import type { Settings } from '../engine/settings.ts';
import { moveFile, removeTree, tryLstat } from '../fs/operations.ts';
import { fileRefsOf } from '../graph/arguments.ts';
import type { Graph } from '../graph/graph.ts';
import { nodeOf, TempFile } from '../graph/model.ts';
import { basename, join } from '../os/paths.ts';
import type { Chain } from '../script/chain.ts';
import { LibraryCall } from './call.ts';
import type { ExecuteOptions, Outputs } from './options.ts';

const freshFolder = (): string => dirSync({ prefix: 'tsbuild', keep: true }).name;

/** The work of `execute`. Temporary files go to the system's folder, and nothing is left in `cwd` but the outputs. */
export async function runUnrecorded(graph: Graph, chain: Chain, options: ExecuteOptions): Promise<Outputs> {
  const call = new LibraryCall({ ...options, force: true });
  const { yields } = graph.resolve(chain);
  const goal = graph.lastTask(chain);
  const kept = new Map<TempFile, string>();
  let keptIn: string | undefined;
  const keepTemps: Settings['beforeCleanup'] = (task, temps) => {
    for (const source of task === goal ? yields : []) {
      if (!(source instanceof TempFile) || !tryLstat(temps.absolute(source))) continue;
      keptIn ??= freshFolder();
      kept.set(source, join(keptIn, basename(temps.absolute(source))));
      moveFile(temps.absolute(source), kept.get(source) as string);
    }
  };
  const dispose = (): void => (keptIn === undefined ? undefined : removeTree(keptIn));
  const folder = freshFolder();
  try {
    await call.run(graph.root, (settings) => {
      const engine = new Engine(graph.root, call.events, settings.jobs, folder);
      return buildGoals(engine, { graph, script: '', code: () => ({}) }, [goal], {
        ...settings,
        beforeCleanup: keepTemps,
      });
    });
  } catch (error) {
    dispose();
    throw error;
  } finally {
    removeTree(folder);
  }
  const paths = fileRefsOf(yields).flatMap(
    (place) => (place instanceof TempFile ? kept.get(place) : nodeOf(place)?.path) ?? [],
  );
  // Not enumerable, so that the result equals a plain array of the paths.
  const extras = { dispose: { value: dispose }, [Symbol.dispose]: { value: dispose }, script: { value: call.script } };
  return Object.defineProperties(paths, extras) as Outputs;
}
