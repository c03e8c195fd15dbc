import type { Task } from '../graph/model.ts';
import { firstMissing } from '../plan/inputs.ts';
import type { Job } from '../run/job.ts';
import type { Scheduler } from '../schedule/scheduler.ts';
import { State } from '../schedule/task-states.ts';
import type { ChangeSet } from './change-set.ts';
import type { ReverseIndex } from './reverse-index.ts';
import type { UnlistedInputs } from './unlisted.ts';

/** What some hints came to. */
export interface Changes {
  readonly tasks: readonly Task[];
  /** Absolute. */
  readonly paths: readonly string[];
}

/** Asks the planner which of the tasks that some hints concern are really affected. */
export function findChanges(
  scheduler: Scheduler,
  reach: ReverseIndex,
  unlisted: UnlistedInputs,
  hints: ChangeSet,
): Changes {
  const concerned = reach.follow(hints);
  for (const [task, path] of unlisted.arrivals(hints)) concerned.set(task, [path]);
  const tasks = [...concerned.keys()].filter((task) => {
    try {
      return isAffected(scheduler, task);
    } catch {
      // Planning it again brings the error up where it is reported.
      return true;
    } finally {
      if (scheduler.states.state(task) === State.done) reach.learnGlobs(task);
    }
  });
  return { tasks, paths: [...new Set(tasks.flatMap((task) => concerned.get(task) ?? []))] };
}

function isAffected(scheduler: Scheduler, task: Task): boolean {
  const { states: board, running: crew, scope, services } = scheduler;
  const state = board.state(task);
  const job = crew.jobOf(task);
  if (state === State.failed) return !scheduler.failureStands(task);
  if (task.service)
    return job !== undefined && state !== State.waiting && services.changeSince(job, task) !== undefined;
  if (state === State.running && job) return reconsider(scheduler, task, job);
  // One that is waiting or queued has yet to look at its files.
  if (state !== State.done) return false;
  return task.steps.length === 0
    ? firstMissing(task, () => false) !== undefined
    : scope.planner.whyStale(task) !== undefined;
}

/** A running task is planned again when it ends. It counts as affected now if what it reads has other content. */
function reconsider(scheduler: Scheduler, task: Task, job: Job): boolean {
  scheduler.invalidate(task);
  if (job.scope !== scheduler.scope) for (const file of job.inputs?.files ?? []) file.invalidate();
  if (job.cancelled || !job.inputs?.isOutdated()) return false;
  void scheduler.running.letFinish([job]);
  return true;
}
