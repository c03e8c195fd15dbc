import { showOutput } from '../events/show-output.ts';
import { STATE_FOLDER } from '../fs/operations.ts';
import type { Task } from '../graph/model.ts';
import type { Planner } from '../plan/planner.ts';
import type { Job } from '../run/job.ts';
import type { Failure, TaskResult } from '../schedule/runner.ts';
import type { Scheduler } from '../schedule/scheduler.ts';
import { Flag, Outcome, TaskRecord } from '../state/record.ts';
import type { Engine } from './engine.ts';

interface BuildParts {
  readonly engine: Engine;
  readonly planner: Planner;
  readonly scheduler: Pick<Scheduler, 'invalidate' | 'halted'>;
}

const PLAN_AGAIN: TaskResult = { status: 'cancelled', passed: 0 };

/** What a job's result counts as. A run that is to be repeated counts as cancelled, so its task is planned again. */
export function judgeResult(build: BuildParts, task: Task, job: Job, result: TaskResult): TaskResult {
  const { engine, planner, scheduler } = build;
  const { files, outputs } = planner.graph;
  if (job.graph !== planner.graph) {
    // An earlier build started the job, so this one's view of what it wrote or edited is out of date.
    const makers = new Set([task, ...task.handed.map((file) => file.producer as Task)]);
    for (const file of files.all()) if (makers.has(outputs.producerOf(file) as Task)) file.invalidate();
    // A failure stands, or the task would get one try more than it has.
    if (result.status !== 'failed') scheduler.invalidate(task);
  }
  const outcome = engine.stateLoss.mustRepeat(job, result) ? repeat(build, task, result) : result;
  const triesAgain = engine.retries.triesAgain(job, outcome, !scheduler.halted);
  return triesAgain && outcome.status === 'failed' ? tryAgain(build, task, outcome.failure) : outcome;
}

/** Shows what a failed try printed. */
function tryAgain({ engine, scheduler }: BuildParts, task: Task, { step, output }: Failure): TaskResult {
  if (step && output) showOutput(engine.events, undefined, step, output);
  // A half-made edit in place has been removed, so its file must be made again first.
  for (const file of task.handed) scheduler.invalidate(file.producer as Task);
  return PLAN_AGAIN;
}

/** Discards a run that the removal of `.tsbuild` may have spoilt, and has all that the task depends on planned again. */
function repeat({ engine, planner, scheduler }: BuildParts, task: Task, result: TaskResult): TaskResult {
  const { records, graph, selection } = planner;
  const record = records.get(task.id);
  engine.events.warn(
    `${STATE_FOLDER} was removed during the build, so the steps that this may have affected run again`,
  );
  if (result.status === 'failed') result.failure.output?.discard();
  if (record) records.put(TaskRecord.of({ ...record.fields(), outcome: Outcome.cancelled }));
  if (record?.passed) records.amend(record.set(Flag.spent));
  for (const file of graph.files.all()) file.invalidate();
  for (const dep of selection.allDepsOf(task)) scheduler.invalidate(dep);
  return PLAN_AGAIN;
}
