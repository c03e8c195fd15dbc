import { StepError } from '../base/errors.ts';
import { type FileNode, nodeOf, sourcesOf, type Task } from '../graph/model.ts';
import { chainName, stepDetails } from '../graph/names.ts';
import { leftByFailure } from '../outputs/come-back.ts';
import type { Planner } from '../plan/planner.ts';

/** For `--only`: throws if the task needs an output that has never been made, or that a failure left. */
export function checkMade(planner: Planner, task: Task): void {
  const { graph } = planner;
  const refuse = (file: FileNode | undefined, what: string): void => {
    if (!file) return;
    throw new StepError(`chain "${chainName(graph, task.chain)}" needs ${file.name}, which ${what}`, {
      ...stepDetails(graph, task, task.steps[0]),
      kind: 'missing-input',
      hints: ['leave out --only, or name that file as a target too'],
    });
  };
  const named = task.steps.flatMap(sourcesOf).flatMap((source) => nodeOf(source) ?? []);
  const isMissing = (file: FileNode): boolean => !file.exists && !graph.outputs.optional.has(file);
  refuse(
    named.find((file) => file.producer && file.producer !== task && isMissing(file)),
    'has not been made',
  );
  const inputs = new Set(planner.signature(task).inputs);
  const makers = new Set([...inputs].flatMap((file) => graph.outputs.producerOf(file) ?? []));
  const leftovers = [...makers].flatMap((maker) => (maker === task ? [] : leftByFailure(planner, maker)));
  refuse(
    leftovers.find((file) => inputs.has(file)),
    'a run that did not pass has left',
  );
}
