import type { FileNode, Task } from '../graph/model.ts';
import { InputSnapshot } from '../plan/input-snapshot.ts';
import { CHANGED_DURING_RUN } from '../plan/stamps.ts';
import type { Job } from '../run/job.ts';
import { StepFault } from '../run/step-fault.ts';
import { stepError } from '../run/step-run.ts';
import type { Scheduler } from '../schedule/scheduler.ts';
import { State } from '../schedule/task-states.ts';

/** After so many runs in a row with an input changing under them, a task is suspected; after twice that, found out. */
const SUSPECT_AFTER = 4;
const PROBE_MS = 250;

/**
 * Stops a step that changes its own input from running for ever. Events do not say who wrote, so a suspect
 * is held back for a moment: if the changes go on meanwhile, they are somebody else's.
 */
export class LoopGuard {
  private readonly streaks = new Map<string, number>();

  private readonly lastRuns = new Map<string, { inputs: number; endedAt: number }>();

  private suspects(task: Task): boolean {
    return (this.streaks.get(task.id) ?? 0) >= SUSPECT_AFTER;
  }

  afterRun(scheduler: Scheduler, task: Task, job: Job): void {
    if (job.inputs?.disturbance !== 'content' && !this.gainedInput(task, job)) this.streaks.delete(task.id);
    else this.streaks.set(task.id, (this.streaks.get(task.id) ?? 0) + 1);
    if (!this.suspects(task)) return;
    if (scheduler.states.state(task) === State.done) scheduler.invalidate(task);
    if (scheduler.states.state(task) === State.waiting) scheduler.wait(task, this.probe(scheduler, task));
  }

  /** Whether a file came into the task's globs during its last run, as when it writes where they look. */
  private gainedInput(task: Task, { inputs: reading }: Job): boolean {
    const last = this.lastRuns.get(task.id);
    const inputs = reading?.present.inputs ?? [];
    this.lastRuns.set(task.id, { inputs: inputs.length, endedAt: Date.now() });
    const cameBefore = (file: FileNode): boolean => file.generated || file.ctime <= (last?.endedAt ?? 0);
    return last !== undefined && inputs.length > last.inputs && inputs.every(cameBefore);
  }

  private async probe(scheduler: Scheduler, task: Task): Promise<void> {
    const { scope } = scheduler;
    const baseline = new InputSnapshot(scope, task).asRecord();
    await new Promise((resolve) => setTimeout(resolve, PROBE_MS));
    if (scope.planner.changeSince(baseline, task)) this.streaks.delete(task.id);
    const [step] = task.steps;
    if (!step || (this.streaks.get(task.id) ?? 0) < 2 * SUSPECT_AFTER || scheduler.halted) return;
    this.streaks.delete(task.id);
    const record = scope.records.get(task.id);
    const input = record
      ?.entries(0, record.discoveredEnd)
      .find(({ stamp }) => stamp.size === CHANGED_DURING_RUN.size)?.name;
    const newest = baseline
      .names(0, baseline.inputsEnd)
      .find((name) => !record?.names(0, record.inputsEnd).includes(name));
    const hints = ['it would run for ever: have it write elsewhere, or leave that file out of its inputs'];
    const fault = new StepFault('function', `every run changes its own input ${input ?? newest}`, { hints });
    scheduler.fail(task, { error: stepError(scope, task, step, fault) }, baseline);
  }
}
