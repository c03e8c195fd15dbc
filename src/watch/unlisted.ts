import { stripVTControlCharacters } from 'node:util';
import { StepError } from '../base/errors.ts';
import { clockTick } from '../fs/file.ts';
import { entriesOf, tryLstat, tryStat } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import type { Task } from '../graph/model.ts';
import { basename, dirname, resolve } from '../os/paths.ts';
import { discoversInputs } from '../run/job.ts';
import { type ChangeSet, isEditorFile } from './change-set.ts';
import type { ReverseIndex } from './reverse-index.ts';
import type { CachedFailure, RunHistory } from './run-history.ts';

const INCLUDE_OPTION = /^(?:-I|-isystem|-iquote|-idirafter|--include-directory=?)(.*)/s;
const NAME_CHARACTER = /[\p{L}\p{N}_]/u;

/** How many failures in a row may be tried again for a file that the step could have written itself. */
const MOST_RETRIES = 4;

/**
 * The files that a failed step needed and never got to list, such as a missing header. A file counts if the error
 * names it and it has changed since the step began. Any changed file would not do: a log would rerun the step for ever.
 */
export class UnlistedInputs {
  constructor(
    private readonly graph: Graph,
    private readonly history: RunHistory,
    private readonly index: ReverseIndex,
    private readonly recheck: (path: string) => void,
  ) {}

  /** Watches the folders that a failed task searched, and looks for what came there while it ran. */
  afterFailure(task: Task): void {
    const failure = this.failureOf(task);
    if (!failure) return;
    const { error, cached } = failure;
    const { root, files } = this.graph;
    const folders = new Set([resolve(root, error.dir)]);
    for (const name of namesRead(cached)) folders.add(dirname(files.get(name).path));
    error.args.forEach((argument, index) => {
      const joined = INCLUDE_OPTION.exec(argument)?.[1];
      if (joined !== undefined) folders.add(resolve(root, error.dir, joined || (error.args[index + 1] ?? '.')));
    });
    for (const folder of folders)
      for (const path of this.namedIn(folder, textOf(error)))
        if (changedSince(path, cached.startedAt) !== undefined) this.recheck(path);
  }

  /** The file that has turned up for a failed task, if one has. The task's failure then no longer holds. */
  arrival(task: Task, changes: ChangeSet): string | undefined {
    const failure = this.failureOf(task);
    if (!failure) return undefined;
    const text = textOf(failure.error);
    const paths = [
      ...[...changes.paths.keys()].flatMap((path) => this.namedAt(path, text)),
      ...[...changes.folders].flatMap((folder) => this.namedIn(folder, text)),
    ];
    const path = paths.find((each) => this.isArrival(task, failure.cached, each));
    if (path !== undefined) this.history.failures.set(task.id, { ...failure.cached, baseline: undefined });
    return path;
  }

  private failureOf(task: Task): { cached: CachedFailure; error: StepError } | undefined {
    const cached = this.history.failures.get(task.id);
    if (!(cached?.error instanceof StepError) || !task.steps.some(discoversInputs)) return undefined;
    return { cached, error: cached.error };
  }

  private isArrival(task: Task, cached: CachedFailure, path: string): boolean {
    const { graph, history } = this;
    const changedAt = changedSince(path, cached.startedAt);
    if (changedAt === undefined) return false;
    const file = graph.files.get(path);
    if (graph.outputs.producerOf(file) === task || namesRead(cached).includes(file.name)) return false;
    if (changedAt > cached.endedAt) return true;
    // The file dates from the run, so it may be the step's own log. Each such file gets one try.
    const retried = history.retriedFor.get(task.id) ?? new Set();
    if (retried.has(path) || retried.size >= MOST_RETRIES) return false;
    history.retriedFor.set(task.id, retried.add(path));
    return true;
  }

  /** Has the folder watched, and returns the files in it that the text names. */
  private namedIn(folder: string, text: string): string[] {
    this.index.watchFolder(folder);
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

const namesRead = ({ baseline }: CachedFailure): string[] => baseline?.allInputs().map(({ name }) => name) ?? [];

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
