import { checkOptions } from '../base/check.ts';
import { ScriptError } from '../base/errors.ts';
import { startTimeLimit } from '../base/time-limit.ts';
import { callsOf, demandsOutput, timeoutOf, wantsTerminal } from '../graph/calls.ts';
import { plainInvocation } from '../graph/invocation.ts';
import type { Call } from '../graph/model.ts';
import { checkExecutable, type Executable } from '../script/executable.ts';
import { COMMAND_RULES } from '../script/option-rules.ts';
import type { CommandOptions, ExecResult } from '../script/options.ts';
import type { Stream } from './command/capture.ts';
import { runPipeline } from './command/pipeline.ts';
import { shellLine } from './command/shell-line.ts';
import type { RunningStep } from './running-step.ts';
import { faultOf, StepFault } from './step-fault.ts';

const OVER = new ScriptError('exec() was called after its function step had ended', { hints: ['await it'] });
const LATE = Symbol('late');

/** The commands that a function step runs through `exec`. They end with it, or when it is cancelled. */
export class Commands {
  private readonly running = new Map<AbortController, Promise<unknown>>();
  private over = false;
  /** One listener serves them all, since Node warns of more than ten. */
  private readonly stopAll = (): void => {
    for (const controller of this.running.keys()) controller.abort(this.run.controller.signal.reason);
  };

  constructor(private readonly run: RunningStep) {}

  exec(executable: Executable, options: CommandOptions): Promise<ExecResult> {
    const controller = new AbortController();
    const result = this.start(executable, options, controller);
    const forget = (): void => void this.running.delete(controller);
    this.running.set(controller, result.then(forget, forget));
    return result;
  }

  /** Ends those that the function did not wait for, and refuses more. */
  async end(): Promise<void> {
    this.over = true;
    this.stopAll();
    await Promise.all(this.running.values());
  }

  private async start(
    executable: Executable,
    options: CommandOptions,
    controller: AbortController,
  ): Promise<ExecResult> {
    const { run } = this;
    const { host, task, events } = run.job;
    const calls = callsFor(run, executable, options);
    run.controller.signal.throwIfAborted();
    if (this.over) throw OVER;
    run.controller.signal.addEventListener('abort', this.stopAll);
    if (!wantsTerminal(calls)) return runCalls(run, calls, controller);

    return host.withTerminal(task, events, controller.signal, () => runCalls(run, calls, controller));
  }
}

function callsFor({ job: { graph, task }, step }: RunningStep, executable: Executable, given: CommandOptions): Call[] {
  const options = checkOptions('exec()', given, COMMAND_RULES);
  const calls = callsOf(graph, checkExecutable('exec()', executable), options, {
    dir: graph.folder(options.dir, step.dir),
    env: [task.chain.options.env, step.spec.options.env],
    inheritEnv: step.env.recipe.inherit,
  });
  if (calls.some(demandsOutput)) {
    throw new ScriptError('exec() has no {out}', { hints: ['interpolate the path: cmd`tool ${output}`'] });
  }
  return calls;
}

async function runCalls(run: RunningStep, calls: readonly Call[], controller: AbortController): Promise<ExecResult> {
  const invocations = calls.map(plainInvocation);
  const limit = timeoutOf(calls);
  const endTimeLimit = startTimeLimit(limit, () => controller.abort(LATE));
  const printed: [Stream, Buffer][] = [];
  const into = (stream: Stream) => (chunk: Uint8Array) => void printed.push([stream, Buffer.from(chunk)]);
  try {
    const setup = run.setup(into('stdout'), into('stderr'), controller.signal);
    const result = await runPipeline(invocations, { ...setup, colour: false });
    run.controller.signal.throwIfAborted();
    const { stages } = result;
    const late = controller.signal.reason === LATE;
    const fault = late
      ? new StepFault('timeout', `a command timed out after ${limit} ms`, { stages })
      : faultOf(result);
    if (fault) {
      throw run.error(fault, shellLine(invocations, { root: run.job.graph.root, machine: run.step.machine }));
    }
    const text = (wanted: Stream): string =>
      Buffer.concat(printed.flatMap(([stream, chunk]) => (stream === wanted ? [chunk] : []))).toString();
    return { stdout: text('stdout'), stderr: text('stderr'), exitCode: stages.at(-1)?.exitCode ?? 0 };
  } finally {
    endTimeLimit();
    // The function will never get this output, and it may say why the command hung.
    if (run.controller.signal.aborted) for (const [stream, chunk] of printed) run.capture.write(stream, chunk);
  }
}
