import { format } from 'node:util';
import { checkValue, PATH } from '../base/check.ts';
import { BuildError, StepError } from '../base/errors.ts';
import { messageOf } from '../base/system-errors.ts';
import { fileRefsOf } from '../graph/arguments.ts';
import { waitOutGrace } from '../os/interrupt.ts';
import { resolve } from '../os/paths.ts';
import { collectApart, Registry } from '../script/registry.ts';
import type { StepContext, StepFunction } from '../script/step-context.ts';
import { asStepOf } from '../state/lock.ts';
import { Commands } from './exec.ts';
import type { RunningStep } from './running-step.ts';
import { StepFault } from './step-fault.ts';

/** Runs a function step. Its commands end with it. */
export async function callFunction(run: RunningStep): Promise<void> {
  const { step, capture } = run;
  const { graph, temps, journal, events } = run.job;
  const { signal } = run.controller;
  const dir = resolve(graph.root, step.dir);
  const commands = new Commands(run);
  const context: StepContext = {
    inputs: fileRefsOf(step.inputs).map((place) => temps.absolute(place)),
    output: (step.output && temps.absolute(step.output)) as string,
    dir,
    signal,
    log: (...values) => capture.write('stdout', Buffer.from(`${format(...values)}\n`)),
    exec: (executable, options = {}) => commands.exec(executable, options),
    track(...paths) {
      for (const path of paths) checkValue('each argument of track()', path, PATH);
      for (const path of paths) run.discover(path, dir, true);
    },
  };
  // Gives files() the build's root, and keeps the function's chains out of a script that is being evaluated.
  const registry = new Registry(graph.root);
  registry.close();
  graph.environments.expectChanges();
  const call = (): Promise<void> => collectApart(registry, () => (step.spec.work as StepFunction)(context));
  try {
    signal.throwIfAborted();
    await outcomeOf(() => asStepOf(journal.marker, call), signal);
    // Only a warning: the function may have had its reasons not to execute a chain that it made.
    const unused = registry.late.take();
    if (unused) {
      events.warn(
        `${unused.location ?? run.info.chain}: a function step cannot add to the build or change it: run this chain with execute()`,
      );
    }
  } catch (cause) {
    throw explain(cause, run);
  } finally {
    await commands.end();
  }
}

function explain(cause: unknown, { step, info, capture }: RunningStep): unknown {
  if (cause instanceof StepFault) return cause;
  if (cause instanceof StepError && cause.chain === info.chain) {
    // A failed command that the function did not catch fails the step as its own command would.
    for (const stage of cause.stages) capture.write('stderr', Buffer.from(stage.stderr));
    return cause;
  }
  const kind =
    cause instanceof Error && cause.name !== 'Error' && !(cause instanceof BuildError) ? `${cause.name}: ` : '';
  const hints = cause instanceof BuildError ? [...cause.hints] : [];
  if (!step.output && /Received undefined/.test(messageOf(cause)))
    hints.push("a last step has an output only if .to('path') names one");
  return new StepFault('function', `the function threw: ${kind}${messageOf(cause)}`, { cause, hints });
}

const unsettled = new Set<() => void>();
const onNothingLeft = (): void => {
  for (const giveUp of unsettled) giveUp();
  // Node asks only once, unless the event loop turns again.
  setImmediate(() => {});
};

/** Settles as the function does. It gives up on one that can never settle, or that ignores its cancellation. */
function outcomeOf(fn: () => unknown, signal: AbortSignal): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => {
      const hints = ['nothing is left that could settle it: look for a resolve that is never called'];
      settle(reject, new StepFault('function', "the function's promise can never settle", { hints }));
    };
    const onAbort = (): void => {
      void waitOutGrace(signal.reason, () => !unsettled.has(giveUp)).then(() => settle(reject, signal.reason));
    };
    const settle = (how: (value: unknown) => void, value: unknown): void => {
      signal.removeEventListener('abort', onAbort);
      if (unsettled.delete(giveUp) && unsettled.size === 0) process.off('beforeExit', onNothingLeft);
      how(value);
    };
    if (unsettled.size === 0) process.prependListener('beforeExit', onNothingLeft);
    unsettled.add(giveUp);
    signal.addEventListener('abort', onAbort);
    (async () => fn())().then(
      (value) => settle(resolve, value),
      (error) => settle(reject, error),
    );
  });
}
