import { ScriptError } from '../base/errors.ts';
import { Chain, type FileSpec } from '../script/chain.ts';
import { checkStepCount } from '../script/registry.ts';
import { DeferredChains } from './deferred.ts';
import { Graph } from './graph.ts';
import { type GraphOptions, Lowering } from './lower.ts';
import { cycleError } from './names.ts';
import { hasRespeltOutput } from './output-spellings.ts';

/** Resolves chains, and all that they name, into tasks and files. */
export function buildGraph(
  root: string,
  chains: readonly Chain[],
  env: NodeJS.ProcessEnv,
  options: GraphOptions = {},
): Graph {
  checkStepCount(chains.reduce((steps, chain) => steps + (chain.steps.length || 1), 0));
  const { ignores, trackEnv, outline } = options;
  if (outline?.paths.length) {
    const graph = new Graph(root, chains, env, ignores, trackEnv);
    new DeferredChains(graph, options, outline).addAll((chain) => lower(graph, chain, options));
    graph.outline = outline;
    return graph;
  }
  const lowerAll = (spellings: Iterable<string>): Graph => {
    const graph = new Graph(root, chains, env, ignores, trackEnv);
    for (const path of spellings) graph.files.key(path);
    for (const chain of chains) add(graph, chain, options);
    for (const chain of graph.resolved.keys()) for (const earlier of chain.earlier ?? []) add(graph, earlier, options);
    graph.files.spellings?.endScript();
    return graph;
  };
  const graph = lowerAll([]);
  // The first spelling of a path stands for all. If that was a reader's, the outputs get to go first.
  return hasRespeltOutput(graph) ? lowerAll(graph.outputSpellings.values()) : graph;
}

/** Lowers a chain after those that it names as files. It keeps a stack of its own, since chains may nest deeply. */
function add(graph: Graph, start: Chain, options: GraphOptions): void {
  if (graph.resolved.has(start)) return;
  const first = unresolved(graph, start);
  if (!first) return lower(graph, start, options);
  const stack = [{ chain: start, waiting: first }];
  const open = new Set([start]);
  for (let top = stack.at(-1); top; top = stack.at(-1)) {
    const next = top.waiting.pop();
    if (!next) {
      lower(graph, top.chain, options);
      open.delete(top.chain);
      stack.pop();
    } else if (open.has(next)) throw cycleError(graph, [...open].slice([...open].indexOf(next)));
    else if (!graph.resolved.has(next)) {
      open.add(next);
      stack.push({ chain: next, waiting: unresolved(graph, next) ?? [] });
    }
  }
}

/** The chains that this one names as files and that are not lowered yet, the last first. */
function unresolved(graph: Graph, chain: Chain): Chain[] | undefined {
  let found: Chain[] | undefined;
  const collect = (specs: readonly FileSpec[] | undefined): void => {
    for (const spec of specs ?? []) {
      if (!(spec instanceof Chain) || graph.resolved.has(spec)) continue;
      found ??= [];
      found.push(spec);
    }
  };
  collect(chain.sources);
  for (const { options, active } of chain.steps)
    if (active) for (const specs of [options.input, options.needs]) collect(specs);
  return found?.reverse();
}

function lower(graph: Graph, chain: Chain, options: GraphOptions): void {
  try {
    if (chain.name !== undefined) {
      const other = graph.byName.get(chain.name);
      if (other) {
        const hints = [`the other is at ${graph.locate(other)}`, 'rename one of them'];
        throw new ScriptError(`two chains are named "${chain.name}"`, { hints });
      }
      graph.byName.set(chain.name, chain);
    }
    graph.resolved.set(chain, new Lowering(graph, chain, options).resolve());
  } catch (error) {
    throw graph.blame(chain, error);
  }
}
