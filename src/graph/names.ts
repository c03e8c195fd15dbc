import { ScriptError, type StepFailure } from '../base/errors.ts';
import type { StepInfo } from '../events/events.ts';
import { basename, resolve } from '../os/paths.ts';
import type { Chain } from '../script/chain.ts';
import type { Graph } from './graph.ts';
import { nodeOf, productsOf, type Step, type Task } from './model.ts';

/** What to call a chain: its name, or else its output, or else where it is written. */
export function chainName(graph: Graph, chain: Chain): string {
  if (chain.name !== undefined) return chain.name;
  const made = graph.resolved.get(chain)?.tasks.findLast((task) => task.outputs.length > 0);
  return made?.id ?? chain.target ?? graph.locate(chain) ?? 'unnamed';
}

/** What to call a step: its label, or else its programs or its function. */
export function stepName({ spec, calls }: Step): string {
  if (spec.options.label !== undefined) return spec.options.label;
  if (typeof spec.work === 'function') return spec.work.name || 'function';
  return calls.map(({ program }) => (typeof program === 'string' ? basename(program) : 'run')).join(' | ');
}

export function stepInfo(graph: Graph, task: Task, step: Step): StepInfo {
  const outputs = productsOf(step).flatMap((place) => nodeOf(place)?.name ?? []);
  return { id: step.id, chain: chainName(graph, task.chain), step: stepName(step), outputs };
}

/** What every error about a step says of it. A group has no step. */
export function stepDetails(graph: Graph, task: Task, step: Step | undefined): Omit<StepFailure, 'kind'> {
  return {
    chain: chainName(graph, task.chain),
    step: step ? stepName(step) : '',
    dir: resolve(graph.root, step?.dir ?? ''),
    location: graph.locate(task.chain),
  };
}

/** The error for chains that each need the next, and the last the first. */
export function cycleError(
  graph: Graph,
  chains: readonly Chain[],
  names = chains.map((chain) => chainName(graph, chain)),
): ScriptError {
  const places = chains.slice(0, 20).map((chain, i) => `"${names[i]}" is at ${graph.locate(chain)}`);
  return new ScriptError(`a dependency cycle: ${[...names, names[0]].join(' -> ')}`, {
    location: chains[0] && graph.locate(chains[0]),
    hints: [...places.slice(1), 'each needs the next: remove one of these dependencies'],
  });
}
