import { clock } from '../base/clock.ts';
import { StepError } from '../base/errors.ts';
import { describeSite } from '../base/site.ts';
import { startTimeLimit } from '../base/time-limit.ts';
import type { StepInfo } from '../events/events.ts';
import { moveFile, tryLstat } from '../fs/operations.ts';
import { timeoutOf, wantsTerminal } from '../graph/calls.ts';
import { type Invocation, invocationsOf } from '../graph/invocation.ts';
import { type FileNode, type FileRef, nodeOf, type Step, type Task, TempFile } from '../graph/model.ts';
import { stepDetails, stepInfo } from '../graph/names.ts';
import { productsOf, sourcesOf } from '../graph/tasks.ts';
import type { OutputSink } from '../machine/machine.ts';
import { local } from '../machines/local/local.ts';
import { editSignature } from '../outputs/in-place.ts';
import { type InputSnapshot, outlastTick } from '../plan/input-snapshot.ts';
import type { ToolState } from '../plan/tool-state.ts';
import { Capture } from './command/capture.ts';
import { runPipeline, type Setup } from './command/pipeline.ts';
import { shellLine } from './command/shell-line.ts';
import { readDepfiles } from './depfiles.ts';
import { withMadeFiles } from './made-files.ts';
import type { Scope } from './scope.ts';
import { asFault, faultOf, StepFault } from './step-fault.ts';
import type { Temps } from './temps.ts';

/** One run of one step: its commands or its function, its time limit, and what it printed. */
export class StepRun {
  readonly info: StepInfo;
  readonly capture: Capture;
  readonly controller = new AbortController();
  /** As a line to paste. */
  readonly command: string | undefined;
  readonly startedAt = clock();
  /** For a service: it got ready. */
  ready = false;
  private readonly invocations: readonly Invocation[];

  constructor(
    readonly scope: Scope,
    readonly task: Task,
    readonly step: Step,
    readonly temps: Temps,
    readonly inputs: InputSnapshot,
    private readonly state: ToolState | undefined,
  ) {
    const { graph, journal } = scope;
    this.info = stepInfo(graph, task, step);
    this.capture = new Capture(() => journal.freshPath());
    this.invocations = invocationsOf(graph, step, temps.path);
    const shown = temps.used ? invocationsOf(graph, step, temps.lastingPath) : this.invocations;
    this.command = shown.length > 0 ? shellLine(shown, { root: graph.root, machine: step.machine }) : undefined;
  }

  get takesTerminal(): boolean {
    return wantsTerminal(this.step.calls);
  }

  /** In milliseconds. The step's own wins over its executable's. */
  get timeout(): number | undefined {
    const { spec, calls } = this.step;
    return spec.options.timeout ?? timeoutOf(calls);
  }

  /** Rejects with a `Fault`, or with anything at all if it was cancelled. */
  async run(): Promise<void> {
    const { step, controller, timeout } = this;
    const late = (): void => controller.abort(new StepFault('timeout', `it timed out after ${timeout} ms`));
    const unedited = step.inPlace === 'temporary' ? await this.handedSignature() : undefined;
    const endTimeLimit = startTimeLimit(timeout, late);
    try {
      if (step.calls.length === 0) await (await import('./function-step.ts')).callFunction(this);
      else {
        await this.runCommands(
          (chunk) => this.capture.write('stdout', chunk),
          (chunk) => this.capture.write('stderr', chunk),
        );
      }
      controller.signal.throwIfAborted();
    } catch (error) {
      this.salvageDepfiles();
      const { reason } = controller.signal;
      if (!(reason instanceof StepFault)) throw error;
      throw new StepFault(reason.kind, reason.message, error instanceof StepFault ? error.details : {});
    } finally {
      endTimeLimit();
    }
    readDepfiles(this);
    if (unedited !== undefined) this.moveEditedInput(unedited);
    this.checkOutputs();
  }

  async runCommands(stdout: OutputSink, stderr: OutputSink): Promise<void> {
    const fault = faultOf(await runPipeline(this.invocations, this.setup(stdout, stderr)));
    if (fault) throw fault;
  }

  setup(stdout: OutputSink, stderr: OutputSink, signal: AbortSignal = this.controller.signal): Setup {
    const { scope, task, step, temps } = this;
    const { graph, settings } = scope;
    const own = step.machine ?? local;
    const machine = settings.intercept?.(task, step, own) ?? own;
    const inputs = this.inputs.files.filter((file) => file.exists).map((file) => file.path);
    // What earlier steps of the task wrote.
    for (const source of task.steps.length > 1 ? sourcesOf(step) : []) {
      if (source instanceof TempFile || nodeOf(source)?.producer === task)
        inputs.push(temps.absolute(source as TempFile));
    }
    const written = [...productsOf(step), ...step.depfiles.filter((place) => place instanceof TempFile)];
    return {
      machine: step.machine && step.depfiles.some(Boolean) ? withMadeFiles(machine, scope) : machine,
      build: scope.context,
      signal,
      stdout,
      stderr,
      inputs,
      outputs: [...written.map((place) => temps.absolute(place)), ...this.furtherOutputs()],
      depfiles: step.depfiles.flatMap((place) => (place ? temps.absolute(place) : [])),
      colour: settings.colour,
      live: step.spec.service,
      resolved: (call) => (step.machine ? undefined : graph.programs.lookUp(step, call).file?.path),
    };
  }

  /** What went wrong, told of this step. */
  error(thrown: unknown, command = this.command): StepError {
    return stepError(this.scope, this.task, this.step, thrown, command);
  }

  /** A failed compile still says which headers it read, and a watcher must wait for those. */
  private salvageDepfiles(): void {
    try {
      readDepfiles(this);
    } catch {
      // The failure that came first is the one to tell.
    }
  }

  /** Where else the step writes. State and handed files matter only to a machine that copies files. */
  private furtherOutputs(): string[] {
    const { step, task, temps } = this;
    const bases = step.patterns.flatMap((listing) => listing.bases());
    if (!step.machine?.remote || step.machine.identifiesPrograms) return bases;
    const handed = step.inPlace === 'temporary' ? (step.inputs as FileRef[]) : task.handed;
    const declared = task.outputs.map((file) => `${file.path}/`);
    const state = this.state?.bases.filter((path) => !declared.some((output) => path.startsWith(output))) ?? [];
    return [...new Set([...bases, ...state, ...handed.map((place) => temps.absolute(place))])];
  }

  private async handedSignature(): Promise<string> {
    // An edit within the clock tick in which the file was written would not show.
    await outlastTick(Date.now());
    return editSignature(this.temps.absolute(this.step.inputs[0] as FileRef));
  }

  /** If the step has edited its temporary input in place of writing its output, the input becomes the output. */
  private moveEditedInput(unedited: string): void {
    const [from, to] = [this.step.inputs[0], this.step.output].map((place) =>
      this.temps.absolute(place as FileRef),
    ) as [string, string];
    if (!tryLstat(to) && tryLstat(from) && editSignature(from) !== unedited) moveFile(from, to);
  }

  private checkOutputs(): void {
    const { step, task, temps } = this;
    for (const place of productsOf(step)) {
      if (tryLstat(temps.absolute(place)) || this.scope.graph.outputs.optional.has(nodeOf(place) as FileNode)) continue;
      if (place instanceof TempFile && step.spec.options.output === undefined && place === step.output) {
        // A function need not write the file that it is offered, unless a command goes on to read it.
        const isRead = task.steps.some((later) => later.calls.length > 0 && later.inputs.includes(place));
        if (!isRead && (step.calls.length === 0 || !task.steps.some((later) => later.inputs.includes(place)))) continue;
      }
      const name = nodeOf(place)?.name;
      const hint = name
        ? 'check how the program is told its output'
        : "if it writes no file, give its executable output: 'none'";
      const hints = step.calls.length > 0 ? [hint] : ['write to the `output` that the function is given'];
      if (step.inPlace && place === step.output)
        hints.push(`if it edits its input in place, name the file in the step before too: output: '${name}'`);
      else if (name) hints.push(`if it writes the file only sometimes, declare it as makes: optional('${name}')`);
      throw new StepFault('missing-output', `it succeeded but did not write ${name ?? 'its temporary output'}`, {
        hints,
      });
    }
  }
}

export function stepError({ graph }: Scope, task: Task, step: Step, thrown: unknown, command?: string): StepError {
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
