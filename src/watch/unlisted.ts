import { basename, dirname, resolve } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { StepError } from '../base/errors.ts';
import { clockTick } from '../fs/file.ts';
import { entriesOf, tryLstat, tryStat } from '../fs/operations.ts';
import type { Task } from '../graph/model.ts';
import { discoversInputs } from '../run/job.ts';
import type { CachedFailure } from '../schedule/running-jobs.ts';
import type { Scheduler } from '../schedule/scheduler.ts';
import { type ChangeSet, isEditorFile } from './change-set.ts';
import type { ReverseIndex } from './reverse-index.ts';

const INCLUDE_OPTION = /^(?:-I|-isystem|-iquote|-idirafter|--include-directory=?)(.*)/s;
const NAME_CHARACTER = /[\p{L}\p{N}_]/u;

/** How many failures in a row may be tried again for a file that the step could have written itself. */
const MOST_GUESSES = 4;

/**
 * The files that a failed step needed and never got to list, such as a missing header. A file counts if the error
 * names it and it has changed since the step began. Any changed file would not do: a log would rerun the step for ever.
 */
export class UnlistedInputs {
  constructor(
    private readonly scheduler: Scheduler,
    private readonly reach: ReverseIndex,
    private readonly lookAgain: (path: string) => void,
  ) {}

  /** Watches the folders that a failed task searched, and looks for what came there while it ran. */
  afterFailure(task: Task): void {
    const failure = this.failureOf(task);
    if (!failure) return;
    const { error, standing } = failure;
    const { root, files } = this.scheduler.scope.graph;
    const folders = new Set([resolve(root, error.dir)]);
    for (const name of namesRead(standing)) folders.add(dirname(files.get(name).path));
    error.args.forEach((argument, index) => {
      const joined = INCLUDE_OPTION.exec(argument)?.[1];
      if (joined !== undefined) folders.add(resolve(root, error.dir, joined || (error.args[index + 1] ?? '.')));
    });
    for (const folder of folders)
      for (const path of this.namedIn(folder, textOf(error)))
        if (changedSince(path, standing.startedAt) !== undefined) this.lookAgain(path);
  }

  /** The failed tasks to try again, each with the file that has turned up. */
  *arrivals(hints: ChangeSet): Generator<[Task, string]> {
    const { running: crew, byId } = this.scheduler;
    for (const id of crew.failures.keys()) {
      const task = byId.get(id);
      const failure = task && this.failureOf(task);
      if (!task || !failure) continue;
      const text = textOf(failure.error);
      const paths = [
        ...[...hints.paths.keys()].flatMap((path) => this.namedAt(path, text)),
        ...[...hints.folders].flatMap((folder) => this.namedIn(folder, text)),
      ];
      const path = paths.find((each) => this.isArrival(task, failure.standing, each));
      if (path === undefined) continue;
      crew.failures.set(id, { ...failure.standing, baseline: undefined });
      yield [task, path];
    }
  }

  private failureOf(task: Task): { standing: CachedFailure; error: StepError } | undefined {
    const standing = this.scheduler.running.failures.get(task.id);
    if (!(standing?.error instanceof StepError) || !task.steps.some(discoversInputs)) return undefined;
    return { standing, error: standing.error };
  }

  private isArrival(task: Task, standing: CachedFailure, path: string): boolean {
    const { running: crew, scope } = this.scheduler;
    const changedAt = changedSince(path, standing.startedAt);
    if (changedAt === undefined) return false;
    const file = scope.graph.files.get(path);
    if (scope.graph.outputs.producerOf(file) === task || namesRead(standing).includes(file.name)) return false;
    if (changedAt > standing.since) return true;
    // It dates from the run, so it may be the step's own log. Each such file gets one try.
    const guessed = crew.guesses.get(task.id) ?? new Set();
    if (guessed.has(path) || guessed.size >= MOST_GUESSES) return false;
    crew.guesses.set(task.id, guessed.add(path));
    return true;
  }

  /** Has the folder watched, and returns the files in it that the text names. */
  private namedIn(folder: string, text: string): string[] {
    this.reach.watchFolder(folder);
    try {
      return entriesOf(folder).flatMap(({ name }) => this.namedAt(resolve(folder, name), text));
    } catch {
      // What we cannot read, the step could not either.
      return [];
    }
  }

  private namedAt(path: string, text: string): string[] {
    const name = basename(path);
    if (isEditorFile(path) || !mentions(text, name)) return [];
    if (!tryStat(path)?.isDirectory()) return [path];
    // Only what follows `name/` in the text can lie in the folder, which also ends a cycle of links.
    const rests = text.split(`${name}/`).slice(1);
    return rests.length === 0 ? [] : this.namedIn(path, rests.map((rest) => rest.split('\n')[0]).join('\n'));
  }
}

const textOf = (error: StepError): string => stripVTControlCharacters(`${error.message}\n${error.stderr}`);

const namesRead = ({ baseline }: CachedFailure): string[] => baseline?.names(0, baseline.discoveredEnd) ?? [];

/** The path's ctime, unless that is before `time` even with the lag of the clock that stamps files. */
function changedSince(path: string, time: number): number | undefined {
  const changedAt = tryLstat(path)?.ctimeMs;
  return changedAt !== undefined && changedAt + clockTick(changedAt) > time ? changedAt : undefined;
}

/** Whether the text has the name, and not merely as part of a longer word. */
function mentions(text: string, name: string): boolean {
  for (let at = text.indexOf(name); at >= 0 && name !== ''; at = text.indexOf(name, at + 1))
    if (!NAME_CHARACTER.test(text.charAt(at - 1) + text.charAt(at + name.length))) return true;
  return false;
}
