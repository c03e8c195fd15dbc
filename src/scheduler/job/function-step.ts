import { resolve } from 'node:path';
import { format } from 'node:util';
import { BuildError, ScriptError, StepError } from '../../errors/errors.ts';
import { messageOf } from '../../errors/system.ts';
import { placesOf } from '../../graph/arguments.ts';
import { callsOf, demandsOutput } from '../../graph/calls.ts';
import { waitOutGrace } from '../../machine/interrupt.ts';
import { asStepOf } from '../../records/lock.ts';
import { checkOptions, checkValue, PATH } from '../../script/check.ts';
import { checkExecutable, type Executable } from '../../script/executable.ts';
import type { CommandOptions, ExecResult, StepContext, StepFunction } from '../../script/options.ts';
import { COMMAND_RULES } from '../../script/rules.ts';
import { plainInvocation } from '../command/invocation.ts';
import { runPipeline } from '../command/pipeline.ts';
import { shellLine } from '../command/shell-line.ts';
import { Fault, faultOf } from '../command/verdict.ts';
import type { StepRun } from './step-run.ts';

const OVER = new ScriptError('exec() was called after its function step had ended', { hints: ['await it'] });

/** Runs a function step. Its commands end with it. */
export async function callFunction(run: StepRun): Promise<void> {
  const { scope, step, temps, capture, reading } = run;
  const { signal } = run.controller;
  const dir = resolve(scope.graph.root, step.dir);
  const over = new AbortController();
  const commands: Promise<unknown>[] = [];
  const context: StepContext = {
    inputs: placesOf(step.inputs).map((place) => temps.absolute(place)),
    output: (step.output && temps.absolute(step.output)) as string,
    dir,
    signal,
    log: (...values) => capture.write('stdout', Buffer.from(`${format(...values)}\n`)),
    exec(executable, options = {}) {
      const result = exec(run, executable, options, [signal, over.signal]);
      commands.push(result.catch(() => {}));
      return result;
    },
    track(...paths) {
      for (const path of paths) checkValue('each argument of track()', path, PATH);
      for (const path of paths) reading.discover(path, dir, true);
    },
  };
  try {
    signal.throwIfAborted();
    await outcomeOf(() => asStepOf(scope.journal.marker, () => (step.spec.work as StepFunction)(context)), signal);
  } catch (cause) {
    throw explain(cause, run);
  } finally {
    // With no reason given, Node makes a DOMException, which costs more than many a function.
    over.abort(OVER);
    await Promise.all(commands);
  }
}

function explain(cause: unknown, { step, info, capture }: StepRun): unknown {
  if (cause instanceof Fault) return cause;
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
  return new Fault('function', `the function threw: ${kind}${messageOf(cause)}`, { cause, hints });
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
      settle(reject, new Fault('function', "the function's promise can never settle", { hints }));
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

async function exec(
  run: StepRun,
  executable: Executable,
  given: CommandOptions,
  ends: AbortSignal[],
): Promise<ExecResult> {
  const { scope, step, task } = run;
  const options = checkOptions('exec()', given, COMMAND_RULES);
  const calls = callsOf(scope.graph, checkExecutable('exec()', executable), options, {
    dir: scope.graph.folder(options.dir, step.dir),
    env: [task.chain.options.env, step.spec.options.env],
    inheritEnv: step.env.recipe.inherit,
  });
  if (calls.some(demandsOutput)) {
    throw new ScriptError('exec() has no {out}', { hints: ['interpolate the path: cmd`tool ${output}`'] });
  }
  const invocations = calls.map(plainInvocation);
  const controller = new AbortController();
  const end = (): void => controller.abort(run.controller.signal.reason);
  for (const signal of ends) signal.throwIfAborted();
  for (const signal of ends) signal.addEventListener('abort', end);
  const limit = calls.find((call) => call.options.timeout)?.options.timeout;
  const timer = limit === undefined ? undefined : setTimeout(() => controller.abort('late'), limit);
  const [stdout, stderr]: [Buffer[], Buffer[]] = [[], []];
  const into = (chunks: Buffer[]) => (chunk: Uint8Array) => void chunks.push(Buffer.from(chunk));
  try {
    const setup = run.setup(into(stdout), into(stderr), controller.signal);
    const result = await runPipeline(invocations, { ...setup, colour: false });
    run.controller.signal.throwIfAborted();
    const { stages } = result;
    const late = controller.signal.reason === 'late';
    const fault = late ? new Fault('timeout', `a command timed out after ${limit} ms`, { stages }) : faultOf(result);
    if (fault) {
      throw run.error(fault, shellLine(invocations, { root: scope.graph.root, machine: step.machine }));
    }
    const text = (chunks: Buffer[]): string => Buffer.concat(chunks).toString();
    return { stdout: text(stdout), stderr: text(stderr), exitCode: stages.at(-1)?.exitCode ?? 0 };
  } finally {
    clearTimeout(timer);
    for (const signal of ends) signal.removeEventListener('abort', end);
  }
}
