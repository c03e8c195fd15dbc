/** The models' one way into src/: the library, with `--clean` and `--watch`, bundled to run in this process. */
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join } from 'node:path';
import { build, type Plugin } from 'esbuild';
import type * as Tsbuild from '../../src/index.ts';
import { CACHE, REPOSITORY } from '../support/paths.ts';

export type Api = typeof Tsbuild;
export type { Tsbuild };

export interface Options {
  readonly root: string;
  readonly jobs: number;
  readonly keepGoing: boolean;
  readonly force: boolean;
  readonly cache: { readonly dir: string } | undefined;
  readonly signal: AbortSignal;
  readonly onEvent: (event: Tsbuild.BuildEvent) => void;
}

/** Builds what `script` declares. `watch` settles once the signal has stopped it. */
export type Mode = (script: () => void, options: Options) => Promise<unknown>;
export type Engine = { readonly api: Api } & Readonly<Record<'build' | 'clean' | 'watch', Mode>>;

/** In the file of src/ with this name, less its ending, `from` becomes `to`. */
export type Mutation = readonly [file: string, from: string, to: string];

/** The watchdog matters only after a `kill -9`, and starting its shell takes longer than all the rest of a build. */
const NO_WATCHDOG: Mutation = ['watchdog', 'this.shell = startShell();', ''];

const ENTRY = `
import * as api from './index.ts';
import { EventBus } from './events/event-bus.ts';
import { buildGraph } from './graph/build-graph.ts';
import { clean as runClean } from './engine/clean.ts';
import { collectApart, Registry } from './script/registry.ts';
import { watch as runWatch } from './watch/watch.ts';

const settings = ({ root, onEvent, ...rest }) => ({ targets: [], cwd: root, mode: 'build', colour: false, ...rest });
const events = ({ onEvent }) => new EventBus([{ onEvent }], (error) => { throw error; });

export { api };
export async function clean(script, options) {
  const registry = new Registry(options.root);
  await collectApart(registry, script);
  const project = { graph: buildGraph(options.root, registry.chains, process.env), script: 'model', code: () => ({}) };
  await runClean(project, settings(options), events(options));
}
export const watch = (name, options) =>
  runWatch({ root: options.root, name }, settings(options), events(options), {
    modules: { tsbuild: api },
    onEvaluating() {},
  }).done;
`;

export async function loadEngine(mutations: readonly Mutation[] = [], repository = REPOSITORY): Promise<Engine> {
  const unused = new Set(mutations);
  const mutate: Plugin = {
    name: 'mutate',
    setup: ({ onLoad }) =>
      onLoad({ filter: /\.ts$/ }, ({ path }) => {
        let contents = readFileSync(path, 'utf8');
        for (const mutation of [NO_WATCHDOG, ...mutations]) {
          const [file, from, to] = mutation;
          if (basename(path, '.ts') !== file || !contents.includes(from)) continue;
          contents = contents.replace(from, () => to);
          unused.delete(mutation);
        }
        return { contents, loader: 'ts' };
      }),
  };
  // Inside the repository, from where the packages can be found.
  mkdirSync(CACHE, { recursive: true });
  const outfile = join(CACHE, `engine-${crypto.randomUUID()}.mjs`);
  try {
    await build({
      stdin: { contents: ENTRY, resolveDir: join(repository, 'src') },
      outfile,
      bundle: true,
      platform: 'node',
      format: 'esm',
      banner: { js: "const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);" },
      packages: 'external',
      define: { __VERSION__: '"0.0.0"', __BUILD_ID__: '"model"' },
      plugins: [mutate],
    });
    for (const [file, from] of unused) throw new Error(`no ${file}.ts in src/ holds the text to mutate: ${from}`);
    const { api, clean, watch } = createRequire(import.meta.url)(outfile);
    return { api, build: api.build, clean, watch: (script, options) => startWatcher(watch, script, options) };
  } finally {
    rmSync(outfile, { force: true });
  }
}

export const WATCHED_SCRIPT = 'tsbuild.config.js';
/** Settles once the latest watcher has evaluated its script. */
let evaluated: Promise<void> = Promise.resolve();

/** A watcher needs a script file, and has the process to itself while it evaluates that. So watchers start in turn. */
async function startWatcher(
  watch: (name: string, options: Options) => Promise<void>,
  script: () => void,
  options: Options,
) {
  const earlier = evaluated;
  let release = (): void => {};
  evaluated = new Promise((resolve) => {
    release = resolve;
  });
  await earlier;
  writeFileSync(join(options.root, WATCHED_SCRIPT), 'globalThis.modelScript();\n');
  Object.assign(globalThis, { modelScript: script });
  // The watcher has made its root the working directory, and that root is soon removed.
  const handBack = (): void => {
    process.chdir(REPOSITORY);
    release();
  };
  const onEvent = (event: Tsbuild.BuildEvent): void => {
    handBack();
    options.onEvent(event);
  };
  await watch(WATCHED_SCRIPT, { ...options, onEvent }).finally(handBack);
}
