import { clock } from '../base/clock.ts';
import type { StepError } from '../base/errors.ts';
import { startTimeLimit } from '../base/time-limit.ts';
import type { StepInfo } from '../events/events.ts';
import { tryLstat } from '../fs/operations.ts';
import { listsOneOfSeveral } from '../graph/arguments.ts';
import { timeoutOf, wantsTerminal } from '../graph/calls.ts';
import { type Invocation, invocationsOf } from '../graph/invocation.ts';
import {
  type FileNode,
  type FileRef,
  nodeOf,
  productsOf,
  runnerOption,
  type Step,
  sourcesOf,
  TempFile,
} from '../graph/model.ts';
import { chainName, stepInfo } from '../graph/names.ts';
import type { OutputSink } from '../machine/machine.ts';
import { resolve } from '../os/paths.ts';
import { allowEditInPlace } from '../outputs/in-place.ts';
import { isTraced } from '../plan/discover.ts';
import type { InputSnapshot } from '../plan/input-snapshot.ts';
import type { ToolState } from '../plan/tool-state.ts';
import { Capture, type Stream } from './command/capture.ts';
import { runPipeline, type Setup } from './command/pipeline.ts';
import { shellLine } from './command/shell-line.ts';
import { readDepfile } from './depfiles.ts';
import type { Jobserver } from './jobserver.ts';
import type { RunningStep, StepOwner } from './running-step.ts';
import { faultOf, StepFault, stepError } from './step-fault.ts';
import type { StepTrace } from './step-trace.ts';

/** One run of one step: its commands or its function, its time limit, and what it printed. */
export class StepRun implements RunningStep {
  readonly info: StepInfo;
  readonly capture: Capture;
  readonly controller = new AbortController();
  /** As a line to paste. */
  readonly command: string | undefined;
  readonly startedAt = clock();
  /** For a service: it got ready. */
  ready = false;
  private readonly invocations: readonly Invocation[];
  private trace: StepTrace | undefined;
  private jobserver: Jobserver | undefined;

  constructor(
    readonly job: StepOwner,
    readonly step: Step,
    private readonly inputs: InputSnapshot,
    private readonly state: ToolState | undefined,
  ) {
    const { graph, task, temps, journal } = job;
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
    const pathOf = (file: unknown): string => this.job.temps.absolute(file as FileRef);
    const moveEditedInput =
      step.inPlace === 'temporary' ? await allowEditInPlace(pathOf(step.inputs[0]), pathOf(step.output)) : undefined;
    if (isTraced(step)) {
      const isIncremental = step.spec.options.keepOutput === true || (this.state?.files().length ?? 0) > 0;
      this.trace = new (await import('./step-trace.ts')).StepTrace(this.job, this.inputs, isIncremental);
    }
    if (runnerOption(this.job.task, step, 'jobserver') && !step.machine?.remote)
      this.jobserver = (await import('./jobserver.ts')).Jobserver.open(this.job.host);
    const endTimeLimit = startTimeLimit(timeout, late);
    const { liveOutput, settings } = this.job.host;
    const endLiveOutput = liveOutput.follow(this, settings.output);
    try {
      if (step.calls.length === 0) await (await import('./function-step.ts')).callFunction(this);
      else await this.runCommands(this.sink('stdout'), this.sink('stderr'));
      controller.signal.throwIfAborted();
    } catch (error) {
      this.salvageDepfiles();
      const { reason } = controller.signal;
      if (!reason || reason instanceof StepFault) this.trace?.finish(this.capture.text() ?? '');
      if (!(reason instanceof StepFault)) throw error;
      throw new StepFault(reason.kind, reason.message, error instanceof StepFault ? error.details : {});
    } finally {
      this.jobserver?.close();
      endTimeLimit();
      endLiveOutput?.();
    }
    this.trace?.finish();
    this.readDepfiles();
    moveEditedInput?.();
    this.checkOutputs();
  }

  async runCommands(stdout: OutputSink, stderr: OutputSink): Promise<void> {
    const fault = faultOf(await runPipeline(this.invocations, this.setup(stdout, stderr)));
    if (fault) throw fault;
  }

  setup(stdout: OutputSink, stderr: OutputSink, signal: AbortSignal = this.controller.signal): Setup {
    const { step } = this;
    const { graph, task, temps, host } = this.job;
    const inputs = this.inputs.files.filter((file) => file.exists).map((file) => file.path);
    // What earlier steps of the task wrote.
    for (const source of task.steps.length > 1 ? sourcesOf(step) : []) {
      if (source instanceof TempFile || nodeOf(source)?.producer === task)
        inputs.push(temps.absolute(source as TempFile));
    }
    const written = [...productsOf(step), ...step.depfiles.filter((place) => place instanceof TempFile)];
    const own = host.machineOf(graph, task, step);
    const machine = this.jobserver?.around(own) ?? own;
    return {
      onProcess: this.job.meter.follow,
      machine: this.trace?.around(machine) ?? machine,
      build: host.build,
      signal,
      stdout,
      stderr,
      inputs,
      outputs: [...written.map((place) => temps.absolute(place)), ...this.furtherOutputs()],
      depfiles: step.depfiles.flatMap((place) => (place ? temps.absolute(place) : [])),
      colour: host.settings.colour,
      live: step.spec.service,
      resolved: (call) => (step.machine ? undefined : graph.programs.lookUp(step, call).file?.path),
    };
  }

  discover(path: string, dir: string, mayBeMissing: boolean): void {
    if (!resolve(dir, path).startsWith(`${this.job.journal.folder}/`)) this.inputs.discover(path, dir, mayBeMissing);
  }

  error(thrown: unknown, command = this.command): StepError {
    return stepError(this.job.graph, this.job.task, this.step, thrown, command);
  }

  /** A command whose output is shown live waits for a slow reader. */
  private sink(stream: Stream): OutputSink {
    return (chunk) => {
      this.capture.write(stream, chunk);
      return this.capture.onWrite && this.job.events.backlog();
    };
  }

  private readDepfiles(): void {
    const { graph, task, temps, events } = this.job;
    for (const [index, call] of this.step.calls.entries()) {
      const depfile = this.step.depfiles[index];
      const listed = depfile && readDepfile(graph, this.step, call, temps.absolute(depfile), nodeOf(depfile)?.name);
      if (!listed) continue;
      if (listsOneOfSeveral(this.step, call)) {
        events.warn(
          `chain "${chainName(graph, task.chain)}" compiles several sources at once, and the compiler lists only the last one's headers: give each source a chain`,
        );
      }
      for (const name of listed.names) this.discover(name, resolve(graph.root, call.dir), false);
      for (const name of listed.variables) this.inputs.variables.add(name);
    }
  }

  /** A failed compile still says which headers it read, and a watcher must wait for those. */
  private salvageDepfiles(): void {
    try {
      this.readDepfiles();
    } catch {
      // The failure that came first is the one to tell.
    }
  }

  /** Where else the step writes. State and handed files matter only to a machine that copies files. */
  private furtherOutputs(): string[] {
    const { step } = this;
    const { task, temps } = this.job;
    const bases = step.patterns.flatMap((listing) => listing.bases());
    if (!step.machine?.remote || step.machine.identifiesPrograms) return bases;
    const handed = step.inPlace === 'temporary' ? (step.inputs as FileRef[]) : task.handed;
    const declared = task.outputs.map((file) => `${file.path}/`);
    const state = this.state?.bases.filter((path) => !declared.some((output) => path.startsWith(output))) ?? [];
    return [...new Set([...bases, ...state, ...handed.map((place) => temps.absolute(place))])];
  }

  private checkOutputs(): void {
    const { step } = this;
    const { task, temps } = this.job;
    for (const place of productsOf(step)) {
      if (tryLstat(temps.absolute(place)) || this.job.graph.outputs.optional.has(nodeOf(place) as FileNode)) continue;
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
