import type { Build } from '../engine/build.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { InputSnapshot } from '../plan/input-snapshot.ts';
import type { Job } from '../run/job.ts';
import { StepFault, stepError } from '../run/step-fault.ts';
import type { Failure } from '../schedule/runner.ts';
import { State } from '../schedule/task-states.ts';
import type { TaskRecord } from '../state/record.ts';
import { kindOf } from '../state/stamp-kinds.ts';

/** After this many runs in a row during which an input changed, a task is paused before each run. After twice as many, it fails. */
const PAUSE_AFTER = 4;
const PAUSE_MS = 250;

type OnLoop = (failure: Failure, baseline: TaskRecord) => void;

/**
 * Stops a step that changes its own input from running for ever. File events do not say who wrote, so the step is
 * paused for a moment. If the changes go on meanwhile, somebody else is making them.
 */
export class LoopGuard {
  private readonly streaks = new Map<Task, number>();
  private readonly lastRuns = new Map<Task, { inputs: number; endedAt: number }>();

  /** `onLoop` is called just before the task is failed. */
  afterRun(build: Build, task: Task, job: Job, onLoop: OnLoop): void {
    const { scheduler } = build;
    const changedInput = this.gainedInput(task, job) || job.inputs?.changedDuringRun === 'content';
    const streak = changedInput ? (this.streaks.get(task) ?? 0) + 1 : 0;
    this.streaks.set(task, streak);
    if (streak < PAUSE_AFTER) return;
    if (scheduler.states.state(task) === State.done) scheduler.invalidate(task);
    if (scheduler.states.state(task) === State.waiting) scheduler.wait(task, this.pause(build, task, onLoop));
  }

  /** Whether a file came into the task's globs during its previous run, as when it writes where they look. */
  private gainedInput(task: Task, job: Job): boolean {
    const last = this.lastRuns.get(task);
    const inputs = job.inputs?.signature.inputs ?? [];
    this.lastRuns.set(task, { inputs: inputs.length, endedAt: Date.now() });
    const cameBefore = (file: FileNode): boolean => file.generated || file.ctime <= (last?.endedAt ?? 0);
    return last !== undefined && inputs.length > last.inputs && inputs.every(cameBefore);
  }

  private async pause({ planner, scheduler }: Build, task: Task, onLoop: OnLoop): Promise<void> {
    const baseline = new InputSnapshot(planner, task).asRecord();
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    if (planner.changeSince(baseline, task)) this.streaks.delete(task);
    const [step] = task.steps;
    if (!step || (this.streaks.get(task) ?? 0) < 2 * PAUSE_AFTER || scheduler.halted) return;
    this.streaks.delete(task);
    const record = planner.records.get(task.id);
    const read = record?.allInputs() ?? [];
    const input =
      read.find(({ stamp }) => kindOf(stamp) === 'changedDuringRun')?.name ??
      baseline.inputNames().find((name) => !read.some((entry) => entry.name === name));
    const hints = ['it would run for ever: have it write elsewhere, or leave that file out of its inputs'];
    const fault = new StepFault('function', `every run changes its own input ${input}`, { hints });
    const failure = { error: stepError(planner.graph, task, step, fault) };
    onLoop(failure, baseline);
    scheduler.fail(task, failure);
  }
}
