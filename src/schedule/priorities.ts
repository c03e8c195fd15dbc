import { NONE, nodeOf, type Task } from '../graph/model.ts';
import type { Selection } from '../graph/selection.ts';
import type { Runner } from './runner.ts';

/** Longer than any path of real steps, in milliseconds. */
const FAILED_LAST_TIME = 1e11;
const BLOCK = 4096;

/**
 * For each task, by index, the time along the longest path from its start to the end of the build.
 * A task that failed last time counts as endless, so that it and what it waits for go first.
 */
export function remainingPaths(selection: Selection, history: Pick<Runner, 'lastRun'>): Float64Array {
  const { tasks } = selection;
  const usual = usualDuration(tasks, history) ?? 1;
  const paths = new Float64Array(selection.all.length);
  for (let i = tasks.length - 1; i >= 0; i--) {
    const task = tasks[i] as Task;
    const last = task.stepCount > 0 ? history.lastRun(task) : undefined;
    const own = last ? last.duration + (last.failed ? FAILED_LAST_TIME : 0) : usual * guess(task);
    const path = (paths[task.index] as number) + own;
    paths[task.index] = path;
    for (const dep of selection.depsOf(task)) if ((paths[dep.index] as number) < path) paths[dep.index] = path;
  }
  return paths;
}

/** The mean of the recorded durations. */
export function usualDuration(tasks: readonly Task[], history: Pick<Runner, 'lastRun'>): number | undefined {
  let [sum, count] = [0, 0];
  for (const task of tasks) {
    const last = history.lastRun(task);
    if (!last) continue;
    sum += last.duration;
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
