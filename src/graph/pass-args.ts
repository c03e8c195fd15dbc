import type { Graph } from './graph.ts';
import { throughGroups } from './groups.ts';
import type { Call, Step, Task } from './model.ts';

/** The steps with `passArgs` whose chains are goals, themselves or through a group. */
export function stepsTakingArgs(graph: Graph, goals: readonly Task[]): Step[] {
  const chains = new Set(throughGroups(graph, goals).map((task) => task.chain));
  const steps = [...chains].flatMap((chain) => graph.resolve(chain).tasks.flatMap((task) => task.steps));
  return steps.filter((step) => step.spec.options.passArgs);
}

/** Appends words to the arguments of the step's last program. It must be done before the step is planned. */
export function appendArgs(step: Step, words: readonly string[]): void {
  const last = step.calls.at(-1) as Call;
  Object.assign(step, { calls: step.calls.with(-1, { ...last, tail: [...last.tail, ...words] }) });
}
