import { BOOLEAN, checkOptions, checkValue, isFunction, isPath, PATH, type Rules, TEXTS } from '../base/check.ts';
import { projectWith } from '../engine/mapped-chains.ts';
import { projectOf } from '../engine/project.ts';
import { runBuild } from '../engine/run-once.ts';
import type { Project } from '../engine/settings.ts';
import { digestText } from '../fs/digest.ts';
import { tryStat } from '../fs/operations.ts';
import { buildGraph } from '../graph/build-graph.ts';
import { declareChains } from '../loader/declare.ts';
import type { OwnModules } from '../loader/evaluate.ts';
import { findScript } from '../loader/find.ts';
import { asScriptError, Script } from '../loader/load.ts';
import { resolve } from '../os/paths.ts';
import { checkCache, UNCHECKED } from '../script/cache-option.ts';
import type { Chain } from '../script/chain.ts';
import { markUsed } from '../script/late.ts';
import { OUTPUT_MODE } from '../script/option-rules.ts';
import { collectApart, Registry } from '../script/registry.ts';
import { LibraryCall, RUNNING_RULES, realFolder } from './call.ts';
import type { BuildOptions, BuildResult } from './options.ts';

const RULES: Rules = {
  ...RUNNING_RULES,
  root: PATH,
  targets: TEXTS,
  output: OUTPUT_MODE,
  args: TEXTS,
  filter: TEXTS,
  affected: ['true, false or a git ref', (value) => typeof value === 'boolean' || isPath(value)],
  keepGoing: BOOLEAN,
  force: BOOLEAN,
  cache: UNCHECKED,
};

/** Makes the library's `build`. A script that it loads imports `modules`, with this `build` added to 'tsbuild'. */
export function createBuild(modules: OwnModules) {
  const build = (script: string | (() => unknown), options: BuildOptions = {}): Promise<BuildResult> =>
    buildWith({ ...modules, tsbuild: { ...modules.tsbuild, build } }, script, options);
  return build;
}

async function buildWith(
  modules: OwnModules,
  script: string | (() => unknown),
  options: BuildOptions,
): Promise<BuildResult> {
  checkValue('the first argument of build()', script, [
    'a function or a path',
    (value) => isFunction(value) || isPath(value),
  ]);
  const checked = checkOptions('build()', options, RULES);
  const call = new LibraryCall(checked);
  const folder = realFolder(checked.root);
  const { project, registry } = await (typeof script === 'string'
    ? fromFile(modules, script, folder, checked)
    : fromFunction(script, folder, checked));
  const { root } = project.graph;
  const { configuration } = registry;
  const cache = checked.cache === undefined ? configuration.cache : checkCache('build()', checked.cache, root);
  const jobs = checked.jobs ?? configuration.jobs;
  const { args, filter, affected, output = configuration.output } = checked;
  markUsed(project.graph.resolved.keys());
  const { totals } = await call
    .run(root, (settings) =>
      runBuild(project, { ...settings, args, filter, affected, output, cache, jobs }, call.events),
    )
    .finally(() => checkLateChains(registry));
  return { ...totals, script: call.script };
}

interface Loaded {
  readonly project: Project;
  readonly registry: Registry;
}

/** Throws if a chain was declared during the build. One declared later is reported when the process exits. */
function checkLateChains(registry: Registry): void {
  registry.onLate = (late) => {
    registry.onLate = undefined;
    // Until the process exits, `execute` may still run the chain.
    process.once('beforeExit', () => late.check());
  };
  registry.late.check();
}

async function fromFile(
  modules: OwnModules,
  path: string,
  folder: string,
  { machine, dryRun, force }: BuildOptions,
): Promise<Loaded> {
  const absolute = resolve(folder, path);
  const place = tryStat(absolute)?.isDirectory() ? findScript(absolute) : findScript(folder, path);
  const script = new Script(place);
  script.registry.onLate = undefined;
  await script.load(modules, collectApart, !dryRun, force);
  return { project: projectOf(script, { machine }), registry: script.registry };
}

async function fromFunction(define: () => unknown, root: string, { machine }: BuildOptions): Promise<Loaded> {
  const registry = new Registry<Chain>(root);
  try {
    await collectApart(registry, () => declareChains(registry, define));
  } catch (thrown) {
    throw asScriptError(thrown, root);
  }
  const digest = digestText(String(define));
  // The digest names the script, so that two functions in one root do not remove each other's outputs.
  const options = { machine, configuration: registry.configuration };
  const project = projectWith(registry, (chains) => buildGraph(root, chains, process.env, options), {
    script: `function ${digest}`,
    code: () => ({ 'the script': digest }),
    definition: { listings: registry.listings },
  });
  return { project, registry };
}
