import { isCacheUrl } from '../base/check.ts';
import { ScriptError } from '../base/errors.ts';
import { didYouMean } from '../base/suggest.ts';
import type { Overrides } from '../engine/project.ts';
import type { Configured, Settings } from '../engine/settings.ts';
import { tryStat } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import { isAbsolute, resolve } from '../os/paths.ts';
import type { Configuration } from '../script/registry.ts';
import { noEffect, type Request } from './request.ts';
import type { Shutdown } from './shutdown.ts';

/** The settings that the flags give, for `configured` to complete. It takes the cache's token out of the environment, so that no step sees it. */
export function settingsOf(request: Request, cwd: string, { signal, screen }: Shutdown): Settings {
  const token = process.env.TSBUILD_CACHE_TOKEN || undefined;
  delete process.env.TSBUILD_CACHE_TOKEN;
  const dir = request.value('cache');
  const cache: Settings['cache'] = {
    dir: dir === undefined ? request.has('cache') || undefined : resolve(cwd, dir),
    maxBytes: request.size('cache-size'),
    url: checkedUrl(request.value('remote-cache')),
    readOnly: request.has('remote-cache-read-only'),
    token,
  };
  return {
    targets: request.targets,
    args: request.args,
    argsMayBeTargets: true,
    only: request.has('only'),
    filter: request.values('filter'),
    affected: request.value('affected') ?? request.has('affected'),
    cwd,
    mode: request.has('dry-run') ? 'dry-run' : request.has('question') ? 'question' : 'build',
    jobs: request.count('jobs'),
    keepGoing: request.has('keep-going'),
    force: request.has('force'),
    signal,
    colour: screen.colour && screen.terminal.stdout && !request.has('json'),
    output: screen.terminal.stderr && !request.has('json') ? 'when-alone' : 'grouped',
    cache,
  };
}

/** What the command line lays over the script's steps. */
export function overridesOf(request: Request): Overrides {
  return { variables: request.variables.map(([name]) => name), discover: request.has('discover') };
}

/** Joins the flags in `given` with the script's `configure()`. Each flag beats the one setting that it names. */
export function configured(request: Request, given: Settings, script: Configuration): Configured {
  const asked = (request.value('output') as Configuration['output']) ?? script.output ?? given.output;
  // --silent shows a step's output only if it fails, which is known when it ends.
  const output = request.has('silent') ? 'grouped' : asked;
  return { jobs: given.jobs ?? script.jobs, output, cache: cacheOf(request, given, script) };
}

function cacheOf(request: Request, given: Settings, script: Configuration): Settings['cache'] {
  if (request.has('no-cache')) return undefined;
  const { dir, maxBytes, url = script.cache?.url, readOnly, token } = given.cache ?? {};
  const cache = {
    dir: typeof dir === 'string' ? dir : (script.cache?.dir ?? dir),
    maxBytes: maxBytes ?? script.cache?.maxBytes,
    url,
    readOnly: readOnly || script.cache?.readOnly,
    // The script's token is not sent to another server than the one that the script names.
    token: token ?? (url === (script.cache?.url ?? url) ? script.cache?.token : undefined),
  };
  if (readOnly && !url) throw noEffect('remote-cache-read-only', 'remote-cache');
  if (cache.dir || url) return cache;
  if (maxBytes) throw noEffect('cache-size', 'cache');
  return undefined;
}

/** Checks `--remote-cache`. The message leaves the value out, since it may hold a password. */
function checkedUrl(url: string | undefined): string | undefined {
  if (url === undefined || isCacheUrl(url)) return url;
  throw new ScriptError('--remote-cache takes a URL that starts with http://, https:// or s3://');
}

/** In `--cache WORD`, the word is a target if the script has one of that name, and else the cache's folder. */
export function resolveCacheWord(settings: Settings, word: string | undefined, graph: Graph): Settings {
  if (word === undefined) return settings;
  const { files, outputs, byName, root } = graph;
  const isOutput = (base: string): boolean => {
    const key = files.key(resolve(base, word));
    if (files.find(key)?.producer) return true;
    return key !== '.' && !isAbsolute(key) && (outputs.under(key).length > 0 || !!outputs.ownerOfFolder(key));
  };
  const asTarget = {
    ...settings,
    targets: [word, ...settings.targets],
    cache: { ...settings.cache, dir: true as const },
  };
  if (byName.has(word) || isOutput(settings.cwd) || isOutput(root)) return asTarget;
  if (/^[./]/.test(word)) return settings;
  const targetHint = `for a cache folder of that name, write --cache=${word}`;
  // A map may yet declare the target, and a cache would then lie in the way of its output.
  // A folder that already is a cache has `drafts` in it, and stays the cache.
  if (graph.maps.size > 0 && !tryStat(resolve(settings.cwd, word, 'drafts'))) return { ...asTarget, targetHint };
  const near = didYouMean(word, byName.keys());
  if (near === undefined) return settings;
  throw new ScriptError(`there is no target "${word}"`, { hints: [near, targetHint] });
}
