import { isNodeModules } from '../fs/node-modules.ts';
import { listsOneOfSeveral } from '../graph/arguments.ts';
import type { Call, Step, Task } from '../graph/model.ts';
import type { Planner } from '../plan/planner.ts';

/** Whether a task's outputs can stand for running it. Where only its author can know, `cache: true` says so. */
export function isCacheable(planner: Planner, task: Task): boolean {
  const { cache } = task.chain.options;
  if (cache === false || task.service || planner.whyAlways(task) || task.steps.some(cannotBeReplayed)) return false;
  // A restore could not remove the packages that are no longer wanted.
  if (task.outputs.some((file) => isNodeModules(file.name))) return false;
  if (cache) return true;
  const isOpaque = ({ calls, machine }: Step): boolean =>
    calls.length === 0 || calls.some(talksToScript) || (machine?.remote === true && !machine.identifiesPrograms);
  // With no output it may as well be a deployment as a test.
  return task.hasOutputs && !task.steps.some(isOpaque);
}

const cannotBeReplayed = (step: Step): boolean =>
  step.spec.options.keepOutput === true ||
  step.calls.some((call) => call.options.terminal || listsOneOfSeveral(step, call));

const talksToScript = ({ options }: Call): boolean =>
  options.onLine !== undefined || typeof options.copyStdout === 'object' || typeof options.copyStderr === 'object';
