import { ScriptError } from '../base/errors.ts';
import { invocationsOf } from '../graph/invocation.ts';
import { type Call, GlobInput } from '../graph/model.ts';
import type { Scheduler } from '../schedule/scheduler.ts';
import { State } from '../schedule/task-states.ts';

/** Any other way of passing files was checked when the script was evaluated. */
const mayRefuse = ({ program, options }: Call): boolean =>
  typeof program !== 'string' || typeof options.input === 'function' || typeof options.output === 'function';

/**
 * Fills in the files of the commands that have yet to be planned, and halts the build if the script proves wrong,
 * even under `--keep-going`. What a glob will match is not known yet, so a step that reads one is left out.
 */
export function validateCommands(scheduler: Scheduler): void {
  const { states: board, scope, stats: round } = scheduler;
  for (const task of board.tasks) {
    if (board.state(task) !== State.waiting) continue;
    for (const step of task.steps) {
      if (!step.calls.some(mayRefuse) || step.inputs.some((source) => source instanceof GlobInput)) continue;
      try {
        invocationsOf(scope.graph, step, (name) => name);
      } catch (error) {
        scheduler.failWith(task, scope.graph.blame(task.chain, error));
        scheduler.halt();
        return;
      }
    }
  }
  if (round.errors.some((error) => error instanceof ScriptError)) scheduler.halt();
}
