import { clock } from '../base/clock.ts';
import type { BuildError } from '../base/errors.ts';
import type { CacheLookup, Hit } from '../cache/lazy-cache.ts';
import type { Reason, StepInfo } from '../events/events.ts';
import { wantsTerminal } from '../graph/calls.ts';
import { type Step, type Task, TempFile } from '../graph/model.ts';
import { stepInfo } from '../graph/names.ts';
import { HandedFiles } from '../outputs/in-place.ts';
import { OutputTransaction } from '../outputs/transaction.ts';
import { InputSnapshot, outlastTick } from '../plan/input-snapshot.ts';
import { firstMissing, firstUnwritten } from '../plan/inputs.ts';
import { missingInput } from '../plan/preflight.ts';
import { reportsOnlyTypeErrors } from '../plan/typescript.ts';
import type { Slot } from '../schedule/slots.ts';
import { type Entry, Outcome, TaskRecord } from '../state/record.ts';
import type { Capture } from './command/capture.ts';
import { showOutput } from './command/show-output.ts';
import type { Scope } from './scope.ts';
import { StepFault } from './step-fault.ts';
import { StepRun, stepError } from './step-run.ts';
import { Temps } from './temps.ts';

/** A failure, with what the step printed, held until it is the right time to show it. */
export interface Failure {
  readonly error: BuildError;
  readonly step?: StepInfo | undefined;
  readonly capture?: Capture | undefined;
}

export type TaskResult =
  { readonly status: 'ran' | 'restored' | 'cancelled' } | { readonly status: 'failed'; readonly failure: Failure };

export interface JobOptions {
  readonly reason: Reason;
  /** The steps that it had to wait for. */
  readonly after: readonly number[];
  /** See `Reading.settle`. */
  readonly forgiveTouch?: boolean;
  /** A failure is called off if the outputs were pulled from under the step, so that it is planned again. */
  readonly mayRetry?: boolean;
  /** What the cache said, if it is on and takes the task. */
  readonly ticket?: CacheLookup | undefined;
  /** Once this says so, no further step starts. */
  halted(): boolean;
  /** Runs a last step that is a service, in place of `StepRun.run`. */
  serve?(run: StepRun): Promise<void>;
}

/** One run of a task: its steps in order, between a look at what it reads and a record of what it did. */
export class Job {
  inputs: InputSnapshot | undefined;
  /** How many of its steps have passed. */
  passed = 0;
  /** Its failure was called off: see `mayRetry`. */
  outputDirRemoved = false;
  private current: StepRun | undefined;
  /** Ends the wait for a later step's seat. */
  private queueing: AbortController | undefined;
  private cancellation: { reason: unknown } | undefined;
  private handed: HandedFiles | undefined;
  private readonly temps: Temps;
  private readonly outputs: OutputTransaction;
  private readonly lines: string[] = [];
  private duration = 0;

  constructor(
    readonly scope: Scope,
    readonly task: Task,
    /** A service's job starts with none, and takes one for each step before the service itself. */
    private slot: Slot | undefined,
    private readonly options: JobOptions,
  ) {
    this.temps = new Temps(scope);
    this.outputs = new OutputTransaction(scope, task);
  }

  get cancelled(): boolean {
    return this.cancellation !== undefined;
  }

  private get forced(): boolean {
    return this.options.reason.kind === 'forced';
  }

  cancel(reason?: unknown): void {
    this.cancellation ??= { reason };
    this.current?.controller.abort(reason);
    this.queueing?.abort(reason);
  }

  /** Never rejects. The seat is free when it settles. */
  async run(): Promise<TaskResult> {
    const { scope, task, outputs: writing } = this;
    const { ticket } = this.options;
    let step = task.steps[0] as Step;
    try {
      if (ticket?.hit) return await this.restore(ticket.hit);
      if (task.steps.some(discoversInputs)) await outlastTick(scope.createdAt);
      if (task.handed.length > 0) {
        this.handed = new HandedFiles(scope, task);
        // An edit within the clock tick in which the files were written would not show.
        await outlastTick(Date.now());
      }
      this.inputs = await InputSnapshot.take(scope, task);
      const missing = firstMissing(task, () => false) ?? firstUnwritten(scope.graph, task);
      if (missing) throw missingInput(scope.graph, task, missing);
      writing.begin({ present: this.inputs.present, forced: this.forced });
      for (step of task.steps) {
        if (this.passed > 0 || (!this.slot && !step.spec.service)) await this.moveOn(step);
        // A command that takes the terminal must not write ahead of what is waiting to be shown.
        if (wantsTerminal(step.calls)) await scope.events.drained();
        if (this.cancellation) throw this.cancellation.reason;
        await this.runStep(step, this.inputs);
        if (this.current) ticket?.addOutput(this.current.capture);
        this.passed++;
      }
      await this.handed?.check();
      this.record(Outcome.passed, await writing.collect());
      this.announce('ran');
      scope.keepTemps?.(task, this.temps);
      return { status: 'ran' };
    } catch (thrown) {
      return await this.unwind(step, thrown);
    } finally {
      if (this.slot) scope.slots.release(this.slot);
      this.tidy();
    }
  }

  /** One that does not come off ends as cancelled, and so has the task planned again. */
  private async restore(hit: Hit): Promise<TaskResult> {
    this.inputs = hit.reading;
    this.duration = hit.duration;
    this.outputs.begin({ present: hit.reading.present, forced: false, restoring: hit.paths });
    if (!(await hit.restore(this.outputs.unowned([]), () => this.cancelled))) this.cancel();
    if (this.cancellation) throw this.cancellation.reason;
    this.record(Outcome.passed, await this.outputs.collect());
    hit.announce(this.options.reason, this.options.after);
    return { status: 'restored' };
  }

  /** Ends the step before, and takes the seat that the next one needs. */
  private async moveOn(step: Step): Promise<void> {
    const { slots } = this.scope;
    this.announce('ran');
    const queue = step.spec.service ? undefined : slots.queueOf(step);
    if (queue !== this.slot?.queue) {
      if (this.slot) slots.release(this.slot);
      this.slot = undefined;
      this.queueing = new AbortController();
      if (queue && !this.cancelled) this.slot = await slots.take(queue, this.task.index, this.queueing.signal);
      else slots.dispatch();
    }
    if (this.options.halted()) this.cancel();
  }

  private runStep(step: Step, reading: InputSnapshot): Promise<void> {
    const { events } = this.scope;
    const run = new StepRun(this.scope, this.task, step, this.temps, reading, this.outputs.state);
    const { info, command, takesTerminal: terminal } = run;
    this.current = run;
    if (command === undefined || !step.inputs.some((source) => source instanceof TempFile)) this.lines.length = 0;
    if (command !== undefined) this.lines.push(command);
    events.emit({
      type: 'step-start',
      step: info,
      reason: this.options.reason,
      command,
      lane: this.slot?.lane,
      terminal,
    });
    if (terminal) events.hold();
    const work = step.spec.service && this.options.serve ? this.options.serve(run) : run.run();
    return terminal ? work.finally(() => events.release()) : work;
  }

  private async unwind(step: Step, thrown: unknown): Promise<TaskResult> {
    const vanished = thrown instanceof StepFault && thrown.kind === 'missing-output';
    this.outputDirRemoved = !this.cancelled && this.options.mayRetry === true && this.outputs.wasDirRemoved(vanished);
    if (this.outputDirRemoved) this.cancel();
    const { scope, task, current, cancelled } = this;
    try {
      const exited = !cancelled && thrown instanceof StepFault && thrown.kind === 'exit-code';
      const standing = await this.outputs.rollback(exited && reportsOnlyTypeErrors(current?.capture.text() ?? ''));
      await this.handed?.check();
      this.record(cancelled ? Outcome.cancelled : Outcome.failed, standing);
      this.handed?.discard();
    } catch {
      // The disk is in the way. The old record cannot vouch for outputs that are not as it has them.
    }
    this.announce(cancelled ? 'cancelled' : 'failed');
    if (cancelled) return { status: 'cancelled' };
    // The line to paste makes the temporary files that the step reads, too.
    const error = stepError(scope, task, step, thrown, current?.command && this.lines.join(' && '));
    return { status: 'failed', failure: { error, step: stepInfo(scope.graph, task, step), capture: current?.capture } };
  }

  private record(outcome: Outcome, outputs: readonly Entry[]): void {
    const { scope, task, inputs: reading, current, handed } = this;
    const passed = outcome === Outcome.passed;
    if (!reading || task.service) return this.outputs.end(passed);
    const spent = this.duration + (current ? clock() - current.startedAt : 0);
    const duration = passed ? spent : (scope.records.get(task.id)?.duration ?? spent);
    const read = reading.finish(passed, this.options.forgiveTouch ?? false, handed?.edited);
    const { command } = reading.present;
    const fields = { id: task.id, script: scope.script, command, outcome, duration, ...read, outputs };
    scope.records.put(TaskRecord.of(handed && passed ? handed.restamp(task, fields) : fields));
    if (passed) handed?.accept();
    this.outputs.end(passed);
    const { ticket } = this.options;
    if (ticket && !ticket.hit && passed && !reading.disturbance && !handed?.edited.size)
      ticket.store(fields, reading.startedAt, this.outputs.unowned(outputs));
  }

  /** Tells that the current step has ended. A failed step's output waits for its failure to be shown. */
  private announce(status: 'ran' | 'failed' | 'cancelled'): void {
    const { events } = this.scope;
    const run = this.current;
    this.current = undefined;
    if (!run) return;
    const { info: step, capture } = run;
    const duration = clock() - run.startedAt;
    const after = run.step === this.task.steps[0] ? this.options.after : [step.id - 1];
    this.duration += duration;
    // A service's step ended, for all to see, when it was ready.
    if (run.step.spec.service && run.ready) return;
    const end = { type: 'step-end', step, status, duration, after } as const;
    // A step that is cancelled while the build goes on will run again, and print again.
    const interrupted = status === 'cancelled' && this.scope.settings.signal.aborted;
    if (status === 'ran' || interrupted) showOutput(events, end, step, capture);
    else {
      events.emit(end);
      if (status === 'cancelled') capture.discard();
    }
  }

  private tidy(): void {
    try {
      this.temps.remove();
    } catch {
      // The whole folder goes when the build ends.
    }
  }
}

/** Whether the step can turn out to read more than is declared. */
export const discoversInputs = (step: Step): boolean => step.calls.length === 0 || step.depfiles.some(Boolean);
