import { BuildError, type FailureKind, MachineError, StepError, type StepFailure } from '../base/errors.ts';
import { describeSite } from '../base/site.ts';
import { errorCode, explainDiskError, messageOf } from '../base/system-errors.ts';
import type { Graph } from '../graph/graph.ts';
import type { Step, Task } from '../graph/model.ts';
import { stepDetails } from '../graph/names.ts';
import type { PipelineResult } from './command/pipeline.ts';

/** What went wrong in a step, before it is told which chain it belongs to. */
export class StepFault extends Error {
  constructor(
    readonly kind: FailureKind,
    message: string,
    readonly details: Pick<StepFailure, 'stages' | 'hints' | 'cause'> = {},
  ) {
    super(message);
  }
}

/** Any error that came up around a step, as a fault. */
export function asFault(thrown: unknown, details: StepFault['details'] = {}): StepFault {
  if (thrown instanceof StepFault) return thrown;
  const error = explainDiskError(thrown);
  const kind = error instanceof MachineError ? 'machine' : error === thrown ? 'function' : 'disk';
  return new StepFault(kind, messageOf(error), {
    ...details,
    cause: thrown,
    hints: error instanceof BuildError ? error.hints : [],
  });
}

/** The fault in a pipeline that has ended, if there is one. */
export function faultOf({ stages, trouble }: PipelineResult): StepFault | undefined {
  const failed = stages.find((stage) => stage.failed);
  if (trouble?.source === 'script' || trouble?.error instanceof MachineError) return asFault(trouble.error, { stages });
  if (!failed) return undefined;
  const unstarted = stages.find((stage) => stage.failed && (stage.exitCode ?? stage.signal) === undefined);
  const [program] = (unstarted ?? failed).args;
  if (trouble) {
    const { error: cause } = trouble;
    const marked = stages.map((stage) => ({ ...stage, failed: stage === unstarted }));
    if (errorCode(cause) !== 'E2BIG') {
      const hints = cause instanceof BuildError ? cause.hints : [];
      return new StepFault('start', `cannot start ${program}: ${messageOf(cause)}`, { stages: marked, cause, hints });
    }
    const hints = ['pass the inputs in a file, with the option responseFile: true'];
    return new StepFault('start', `the argument list of ${program} is too long for the system`, {
      stages: marked,
      cause,
      hints,
    });
  }
  if (failed.signal) return new StepFault('signal', `${program} was ended by ${failed.signal}`, { stages });
  return new StepFault('exit-code', `${program} ended with exit code ${failed.exitCode}`, { stages });
}

/** What was thrown around a step, as the error that users see. `command` is a line that they can paste. */
export function stepError(graph: Graph, task: Task, step: Step, thrown: unknown, command?: string): StepError {
  if (thrown instanceof StepError) return thrown;
  const { kind, message, details } = asFault(thrown);
  const place = stepDetails(graph, task, step);
  const { cause } = details;
  const thrownAt = kind === 'function' && cause instanceof Error ? describeSite(cause, graph.root) : undefined;
  return new StepError(`chain "${place.chain}" failed at step "${place.step}": ${message}`, {
    ...place,
    command,
    ...details,
    location: thrownAt ?? place.location,
    kind,
  });
}
