import { basename, resolve } from 'node:path';
import type { StepFailure } from '../base/errors.ts';
import type { StepInfo } from '../events/events.ts';
import type { Chain } from '../script/chain.ts';
import type { Graph } from './graph.ts';
import { nodeOf, type Step, type Task } from './model.ts';
import { productsOf } from './tasks.ts';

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
