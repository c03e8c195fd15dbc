import { clock } from '../base/clock.ts';
import type { CacheLookup, Hit } from '../cache/types.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { Reason } from '../events/events.ts';
import { showOutput } from '../events/show-output.ts';
import { wantsTerminal } from '../graph/calls.ts';
import type { Graph } from '../graph/graph.ts';
import { type Step, type Task, TempFile } from '../graph/model.ts';
import { stepInfo } from '../graph/names.ts';
import { hasConsumed, isIdle } from '../outputs/consumed.ts';
import { HandedFiles } from '../outputs/in-place.ts';
import { SLOW_MS, unreachableBase } from '../outputs/recorded.ts';
import { writeOutputs } from '../outputs/restore.ts';
import { CONSUMED } from '../outputs/rollback.ts';
import { OutputTransaction, type Start, type Written } from '../outputs/transaction.ts';
import type { Trash } from '../outputs/trash.ts';
import { isTraced, TRACE_FAILED } from '../plan/discover.ts';
import { InputSnapshot, outlastTick } from '../plan/input-snapshot.ts';
import { firstMissing, firstUnwritten } from '../plan/inputs.ts';
import { KEPT, withoutKept } from '../plan/kept-outputs.ts';
import type { Planner } from '../plan/planner.ts';
import { missingInput } from '../plan/preflight.ts';
import { changeSince } from '../plan/staleness.ts';
import { reportsOnlyTypeErrors } from '../plan/typescript.ts';
import type { TaskResult } from '../schedule/runner.ts';
import type { Slot } from '../schedule/slots.ts';
import type { Journal } from '../state/journal.ts';
import { Flag, Outcome, TaskRecord } from '../state/record.ts';
import type { CommandHost } from './host.ts';
import { MemoryMeter } from './memory-meter.ts';
import type { StepOwner } from './running-step.ts';
import { StepFault, stepError } from './step-fault.ts';
import { StepRun } from './step-run.ts';
import { Temps } from './temps.ts';

/** What earlier runs of a task under `--watch` mean for this one. */
export interface RetryOptions {
  /** If the task fails and its output directory was removed meanwhile, it ends as cancelled and so runs again. */
  readonly mayRetry?: boolean;
}

export interface JobOptions extends RetryOptions {
  readonly reason: Reason;
  /** It is a further try after a failure. */
  readonly isRetry?: boolean;
  readonly trash: Trash;
  /** The ids of the steps that it had to wait for. */
  readonly after: readonly number[];
  /** A service's job starts with none, and takes one for each step before the service itself. */
  readonly slot?: Slot;
  /** The cache's answer, if it is on and takes the task. */
  readonly lookup?: CacheLookup | undefined;
  /** Aborts when the whole build is interrupted. */
  readonly signal: AbortSignal;
  /** Once this returns true, no further step starts. */
  halted(): boolean;
  /** Runs a last step that is a service, in place of `StepRun.run`. */
  serve?(run: StepRun): Promise<void>;
  /** Is called once a traced run is recorded. True means that it came before the maker of an input, and is planned again. */
  cameTooEarly?(inputs: InputSnapshot): boolean;
  /** Called when the task has passed, before its temporary files are removed. */
  readonly beforeCleanup?: ((task: Task, temps: Temps) => void) | undefined;
}

/** One run of a task: it stamps the inputs, clears the old outputs, runs or restores the steps, and writes the record. */
export class Job implements StepOwner {
  readonly graph: Graph;
  readonly temps: Temps;
  readonly meter = new MemoryMeter();
  /** The inputs as they were at the start. */
  inputs: InputSnapshot | undefined;
  /** How many of its steps have passed. */
  passed = 0;
  /** It was cancelled for the reason that `mayRetry` gives. */
  outputDirRemoved = false;
  /** It did not pass, and an input went during it. */
  lostInput = false;
  private slot: Slot | undefined;
  private current: StepRun | undefined;
  /** Ends the wait for a later step's slot. */
  private slotWait: AbortController | undefined;
  private cancellation: { reason: unknown } | undefined;
  private handed: HandedFiles | undefined;
  private outputs: OutputTransaction | undefined;
  /** The shell lines of the current step, and of the steps before it that make the temporary files it reads. */
  private readonly lines: string[] = [];
  private duration = 0;
  private tooEarly = false;

  constructor(
    readonly task: Task,
    private readonly planner: Planner,
    readonly journal: Journal,
    readonly events: EventBus,
    readonly host: CommandHost,
    private readonly options: JobOptions,
  ) {
    this.graph = planner.graph;
    this.slot = options.slot;
    this.temps = new Temps(planner.graph.files, journal);
  }

  get cancelled(): boolean {
    return this.cancellation !== undefined;
  }

  cancel(reason?: unknown): void {
    this.cancellation ??= { reason };
    this.current?.controller.abort(reason);
    this.slotWait?.abort(reason);
  }

  /** Never rejects. The slot is free when it settles. */
  async run(): Promise<TaskResult> {
    const { task, options } = this;
    let step = task.steps[0] as Step;
    try {
      if (task.hasOutputs) this.host.startWatchdog();
      if (options.lookup?.hit) return await this.restore(options.lookup.hit);
      const inputs = await this.stampInputs();
      const afresh = options.isRetry ? 'retry' : options.reason.kind === 'forced' ? 'forced' : undefined;
      const outputs = await this.begin({ signature: inputs.signature, afresh });
      for (step of task.steps) {
        if (this.passed > 0 || (!this.slot && !step.spec.service)) await this.moveOnTo(step);
        // A command that takes the terminal must not write ahead of what is waiting to be shown.
        if (wantsTerminal(step.calls)) await this.events.drained();
        if (this.cancellation) throw this.cancellation.reason;
        await this.runStep(step, inputs);
        if (this.current) options.lookup?.addOutput(this.current.capture);
        this.passed++;
      }
      await this.handed?.check();
      this.record(Outcome.passed, await outputs.collect(() => this.addsToEarlier(inputs)));
      this.endStep('ran');
      options.beforeCleanup?.(task, this.temps);
      return { status: 'ran' };
    } catch (thrown) {
      return await this.rollBack(step, thrown);
    } finally {
      if (this.slot) this.host.slots.release(this.slot);
      this.temps.remove();
    }
  }

  private async stampInputs(): Promise<InputSnapshot> {
    const { task, planner, graph } = this;
    if (task.steps.some(discoversInputs)) await outlastTick(planner.createdAt);
    if (task.handed.length > 0) {
      this.handed = new HandedFiles(planner, task);
      // An edit within the clock tick in which the files were written would not show.
      await outlastTick(Date.now());
    }
    // Run on no files, the task would replace its result with an empty one.
    const unreachable = unreachableBase(graph, task, planner.records.get(task.id));
    if (unreachable) throw missingInput(graph, task, unreachable);
    this.inputs = await InputSnapshot.take(planner, task);
    const missing = firstMissing(task, () => false) ?? firstUnwritten(graph, task);
    if (missing) throw missingInput(graph, task, missing);
    return this.inputs;
  }

  private async begin(start: Start): Promise<OutputTransaction> {
    this.outputs = new OutputTransaction(this.task, this.planner, this.journal, this.options.trash, start);
    await this.outputs.begin();
    return this.outputs;
  }

  /** Whether the run could not have made again what earlier ones made from inputs that they consumed. */
  private addsToEarlier(inputs: InputSnapshot): boolean {
    const { records } = this.planner;
    const last = records.get(this.task.id);
    if (last?.has(Flag.consumed) && isIdle(inputs)) return true;
    return hasConsumed(inputs, inputs.lost(true), records.getPast(this.task.id) ?? last);
  }

  /** Restores the outputs from the cache. If that fails the job ends as cancelled, and the task then runs as usual. */
  private async restore(hit: Hit): Promise<TaskResult> {
    const { task, events } = this;
    const { reason } = this.options;
    const startedAt = clock();
    this.inputs = hit.inputs;
    this.inputs.restored = true;
    this.duration = hit.duration;
    const outputs = await this.begin({
      signature: hit.inputs.signature,
      afresh: undefined,
      restoring: new Set(hit.outputs.map(({ name }) => name)),
    });
    const unowned = outputs.unowned([]);
    const cancelled = (): boolean => this.cancelled;
    if (!(await hit.restore(() => writeOutputs(hit.outputs, unowned, this.journal, cancelled), cancelled)))
      this.cancel();
    if (this.cancellation) throw this.cancellation.reason;
    this.record(Outcome.passed, await outputs.collect(() => false));
    const duration = (clock() - startedAt) / task.steps.length;
    const live = this.host.settings.output === 'stream';
    events.whenFree(() => {
      for (const [index, each] of task.steps.entries()) {
        const step = stepInfo(this.graph, task, each);
        events.emit({ type: 'step-start', step, reason, command: undefined, lane: undefined, terminal: false });
        const end = { type: 'step-end', step, status: 'restored', duration, after: this.stepsBefore(each) } as const;
        if (!live) events.emit(end);
        for (const [stream, data] of hit.printed[index] ?? [])
          events.emit({ type: 'output', step, stream, data, live });
        if (live) events.emit(end);
      }
    });
    return { status: 'restored' };
  }

  /** Ends the step before, and takes the slot that the next one needs. */
  private async moveOnTo(step: Step): Promise<void> {
    const { slots } = this.host;
    this.endStep('ran');
    const queue = step.spec.service ? undefined : slots.queueOf(step);
    if (queue !== this.slot?.queue) {
      const memory = this.slot?.memory;
      if (this.slot) slots.release(this.slot);
      this.slot = undefined;
      this.slotWait = new AbortController();
      if (queue && !this.cancelled) this.slot = await slots.take(queue, this.task.index, this.slotWait.signal, memory);
      else slots.dispatch();
    }
    if (this.options.halted()) this.cancel();
  }

  private runStep(step: Step, inputs: InputSnapshot): Promise<void> {
    const { events, options } = this;
    const run = new StepRun(this, step, inputs, this.outputs?.owner.state);
    const { info, command, takesTerminal: terminal } = run;
    this.current = run;
    if (command === undefined || !step.inputs.some((input) => input instanceof TempFile)) this.lines.length = 0;
    if (command !== undefined) this.lines.push(command);
    events.emit({ type: 'step-start', step: info, reason: options.reason, command, lane: this.slot?.lane, terminal });
    if (terminal) events.hold();
    const work = step.spec.service && options.serve ? options.serve(run) : run.run();
    return terminal ? work.finally(() => events.release()) : work;
  }

  /** Puts the last good outputs back, and records that the task did not pass. */
  private async rollBack(step: Step, thrown: unknown): Promise<TaskResult> {
    const kind = thrown instanceof StepFault ? thrown.kind : undefined;
    this.outputDirRemoved =
      !this.cancelled &&
      this.options.mayRetry === true &&
      this.outputs?.wasDirRemoved(kind === 'missing-output') === true;
    if (this.outputDirRemoved) this.cancel();
    const { graph, task, current, cancelled, passed } = this;
    try {
      const typeErrors = !cancelled && kind === 'exit-code' && reportsOnlyTypeErrors(current?.capture.text() ?? '');
      const lostInput = (this.inputs?.lost(true).length ?? 0) > 0;
      this.lostInput = lostInput;
      const isQuick = this.timeSpent() < SLOW_MS && !task.chain.options.precious;
      const sources = isQuick ? this.inputs?.files.map(({ name }) => name) : undefined;
      if (lostInput) this.options.trash.rescue(this.temps.standing(), CONSUMED);
      const standing = await this.outputs?.rollback({
        typeErrors,
        lostInput,
        sources,
        mayWriteOn: step.calls.length === 0,
      });
      await this.handed?.check();
      this.record(cancelled ? Outcome.cancelled : Outcome.failed, standing);
      // With no records nothing would make the handed files again, so they stay.
      if (this.journal.recoverable) this.handed?.discard(this.options.trash);
    } catch {
      // The disk cannot be written. The old record does not match the outputs, so the task is stale anyway.
    }
    this.endStep(cancelled || this.tooEarly ? 'cancelled' : 'failed');
    if (cancelled || this.tooEarly) return { status: 'cancelled', passed };
    const error = stepError(graph, task, step, thrown, current?.command && this.lines.join(' && '));
    return {
      status: 'failed',
      passed,
      failure: { error, step: stepInfo(graph, task, step), output: current?.capture },
    };
  }

  private timeSpent(): number {
    return this.duration + (this.current ? clock() - this.current.startedAt : 0);
  }

  /** `written` is undefined for a run that failed before it touched its outputs. */
  private record(outcome: Outcome, written: Written | undefined): void {
    const { task, inputs, handed, planner } = this;
    const { records, project } = planner;
    const { lookup } = this.options;
    const passed = outcome === Outcome.passed;
    if (!inputs || task.service) return this.outputs?.end(passed);
    const last = records.get(task.id);
    const { outputs, flags } = written ?? {
      outputs: last?.outputs() ?? [],
      flags: (last?.flags ?? 0) & ~Flag.resumable,
    };
    const spent = this.timeSpent();
    const read = inputs.finish(passed, handed?.edited);
    const owner = this.outputs?.owner;
    const kept = owner?.resumed && owner.state.isKeptForWatch ? KEPT : '';
    const fields = {
      id: task.id,
      script: project.script,
      command: withoutKept(inputs.command) + (passed && inputs.trace === 'failed' ? TRACE_FAILED : '') + kept,
      outcome,
      duration: passed ? spent : (last?.duration ?? spent),
      flags,
      endedAt: Date.now(),
      ...read,
      outputs,
    };
    const record = TaskRecord.of(handed && passed ? handed.restamp(task, fields) : fields);
    record.set(Flag.precious, task.chain.options.precious === true);
    if (spent >= SLOW_MS) record.set(Flag.slow);
    const good = records.getPast(task.id) ?? last;
    const lost = task.hasOutputs ? inputs.lost(false) : [];
    if (lost.length > 0) record.set(Flag.lostInput);
    if (hasConsumed(inputs, lost, good)) {
      record.set(Flag.consumed);
      if (passed) this.options.trash.noteOnlyCopy(task.id);
    }
    if (outcome === Outcome.failed && good?.passed && !inputs.changedDuringRun && this.ranOn(good))
      good.set(Flag.spent);
    records.put(record);
    if (passed) handed?.accept();
    this.outputs?.end(passed);
    if (outcome !== Outcome.cancelled && task.steps.some(isTraced))
      this.tooEarly = this.options.cameTooEarly?.(inputs) === true;
    const isFit = passed && !kept && inputs.isCertain && !handed?.edited.size && !record.has(Flag.lostInput);
    if (lookup && !lookup.hit && isFit) lookup.store(fields, inputs.startedAt, this.outputs?.unowned(outputs) ?? []);
  }

  /** Whether this run had the command and the content of an earlier one. */
  private ranOn(earlier: TaskRecord): boolean {
    const { signature } = this.inputs as InputSnapshot;
    const command = withoutKept(signature.command) + (earlier.command.endsWith(KEPT) ? KEPT : '');
    return (
      this.current !== undefined && !changeSince(earlier, { ...signature, command, byContent: true }, this.graph.files)
    );
  }

  /** Emits the end of the current step. A failed step's output is shown later, with its failure. */
  private endStep(status: 'ran' | 'failed' | 'cancelled'): void {
    const { events, current: run } = this;
    this.current = undefined;
    if (!run) return;
    const { info: step, capture } = run;
    const duration = clock() - run.startedAt;
    this.duration += duration;
    // A service emitted its end when it got ready.
    if (run.step.spec.service && run.ready) return;
    const end = { type: 'step-end', step, status, duration, after: this.stepsBefore(run.step) } as const;
    // A step that is cancelled while the build goes on will run again and print again, so its output is dropped.
    if (status === 'ran' || (status === 'cancelled' && this.options.signal.aborted))
      showOutput(events, end, step, capture);
    else {
      events.emit(end);
      if (status === 'cancelled') capture.discard();
    }
  }

  private stepsBefore(step: Step): readonly number[] {
    return step === this.task.steps[0] ? this.options.after : [step.id - 1];
  }
}

/** Whether the step can turn out to read more than is declared. */
export const discoversInputs = (step: Step): boolean =>
  step.calls.length === 0 || step.depfiles.some(Boolean) || isTraced(step);
