import { NONE, nodeOf, type Task } from '../graph/model.ts';
import { Outcome } from '../state/record.ts';
import type { RecordStore } from '../state/record-store.ts';

/** Longer than any path of real steps, in milliseconds. */
const FAILED_LAST_TIME = 1e11;
const BLOCK = 4096;

/**
 * For each task, by index, the time along the longest path from its start to the end of the build.
 * A task that failed last time counts as endless, so that it and what it waits for go first.
 */
export function remainingPaths(tasks: readonly Task[], count: number, records: RecordStore): Float64Array {
  const usual = usualDuration(tasks, records) ?? 1;
  const paths = new Float64Array(count);
  for (let i = tasks.length - 1; i >= 0; i--) {
    const task = tasks[i] as Task;
    const record = task.steps.length > 0 ? records.get(task.id) : undefined;
    const own = record
      ? record.duration + (record.outcome === Outcome.failed ? FAILED_LAST_TIME : 0)
      : usual * guess(task);
    const path = (paths[task.index] as number) + own;
    paths[task.index] = path;
    for (const dep of task.deps ?? NONE) if ((paths[dep.index] as number) < path) paths[dep.index] = path;
  }
  return paths;
}

/** The mean of the recorded durations. */
export function usualDuration(tasks: readonly Task[], records: RecordStore): number | undefined {
  let [sum, count] = [0, 0];
  for (const task of tasks) {
    const record = records.get(task.id);
    if (!record) continue;
    sum += record.duration;
    count++;
  }
  return count > 0 ? sum / count : undefined;
}

/** With no duration on record, a larger source probably takes longer. That only breaks ties. */
function guess({ steps }: Task): number {
  const [source] = steps[0]?.inputs ?? NONE;
  const file = source && nodeOf(source);
  const blocks = file?.seen ? Math.floor(Math.max(0, file.size) / BLOCK) : 0;
  return steps.length * (1 + Math.log2(1 + blocks) / 100);
}
