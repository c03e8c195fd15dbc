import { basename, resolve } from 'node:path';
import { clockTick } from '../disk/file.ts';
import { tryLstat } from '../disk/operations.ts';
import { StepError } from '../errors/errors.ts';
import type { Task } from '../graph/model.ts';
import { firstMissing } from '../planner/inputs.ts';
import { State } from '../scheduler/board.ts';
import { discoversInputs, type Job } from '../scheduler/job/job.ts';
import type { Scheduler } from '../scheduler/scheduler.ts';
import type { Folders } from './folders.ts';
import { type Hints, isEditorFile } from './hints.ts';
import type { LoopGuard } from './loop-guard.ts';
import type { Reach } from './reach.ts';

/** What some hints came to. */
export interface Changes {
  readonly tasks: readonly Task[];
  /** Absolute. */
  readonly paths: readonly string[];
}

/** Asks the planner which of the tasks that some hints concern are really affected. */
export function findChanges(scheduler: Scheduler, reach: Reach, guard: LoopGuard, hints: Hints): Changes {
  const concerned = reach.follow(hints);
  for (const [task, path] of awaitedFiles(scheduler, reach, guard, hints)) concerned.set(task, [path]);
  const tasks = [...concerned.keys()].filter((task) => {
    try {
      return isAffected(scheduler, task);
    } catch {
      // Planning it again brings the error up where it is reported.
      return true;
    } finally {
      if (scheduler.board.state(task) === State.done) reach.learnGlobs(task);
    }
  });
  return { tasks, paths: [...new Set(tasks.flatMap((task) => concerned.get(task) ?? []))] };
}

function isAffected(scheduler: Scheduler, task: Task): boolean {
  const { board, crew, scope, services } = scheduler;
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
  scheduler.reopen(task);
  if (job.scope !== scheduler.scope) for (const file of job.reading?.files ?? []) file.forget();
  if (job.cancelled || !job.reading?.isOutdated()) return false;
  void scheduler.crew.letFinish([job]);
  return true;
}

/** A compile that failed for want of a header never got to list it, but its message names it. */
function* awaitedFiles(
  { crew, byId }: Scheduler,
  reach: Reach,
  guard: LoopGuard,
  hints: Hints,
): Generator<[Task, string]> {
  for (const [id, standing] of crew.failures) {
    const task = byId.get(id);
    const { error, since } = standing;
    if (!task || !(error instanceof StepError) || !task.steps.some(discoversInputs)) continue;
    for (const path of hints.paths.keys()) {
      if (isEditorFile(path) || !`${error.message} ${error.stderr}`.includes(basename(path))) continue;
      const changedAt = tryLstat(path)?.ctimeMs;
      if (changedAt === undefined || changedAt + clockTick(changedAt) <= since) continue;
      // The clock that stamps files lags behind ours, so this may be a quick fix, or the step's own log.
      if (changedAt <= since && (reach.knows(path) || !guard.allowsGuess(task))) continue;
      crew.failures.set(id, { ...standing, baseline: undefined });
      yield [task, path];
    }
  }
}

/** Watches the folders that a failed compile searched, where the header that it missed may turn up. */
export function watchIncludeFolders({ crew }: Scheduler, folders: Folders, task: Task): void {
  const error = crew.failures.get(task.id)?.error;
  if (!(error instanceof StepError) || !task.steps.some(discoversInputs)) return;
  error.args.forEach((argument, index) => {
    const folder = argument === '-I' ? error.args[index + 1] : /^-I(.+)/s.exec(argument)?.[1];
    if (folder !== undefined) folders.want(resolve(error.dir, folder));
  });
}
