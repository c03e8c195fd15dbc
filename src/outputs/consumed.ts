/**
 * An input that goes during a run was consumed by the step, as by `gzip`, or deleted by the user. Either way the outputs
 * are never deleted outright, but only in the first case do they stay in place.
 */
import { FOLDER } from '../fs/file.ts';
import { type FileNode, GlobInput, nodeOf, sourcesOf } from '../graph/model.ts';
import { basename } from '../os/paths.ts';
import type { InputSnapshot } from '../plan/input-snapshot.ts';
import type { TaskRecord } from '../state/record.ts';
import { isAtOrUnder } from './ownership.ts';

/** Whether a run took all the files of one of its globs, folders or paths, and no `earlier` run has left those alone. */
export function hasConsumed(
  inputs: InputSnapshot,
  gone: readonly FileNode[],
  earlier: TaskRecord | undefined,
): boolean {
  if (gone.length === 0) return false;
  const spared = earlier?.command === inputs.command ? leftAlone(earlier) : undefined;
  const taken = new Set(gone.filter(({ name }) => !spared?.has(name)));
  const { inputs: all, declaredCount } = inputs.signature;
  const words = all.slice(declaredCount).map((file) => [file]);
  return [...groupsOf(inputs), ...words].some((files) => files.length > 0 && files.every((file) => taken.has(file)));
}

/** Whether one of the run's globs or folders gave no file, as an empty inbox does. */
export const isIdle = (inputs: InputSnapshot): boolean => groupsOf(inputs).some(({ length }) => length === 0);

/** The inputs that were still there after a run that passed. */
export const leftAlone = (record: TaskRecord | undefined): Set<string> =>
  new Set(record?.passed ? record.inputs().flatMap(({ name, stamp }) => (stamp.size >= 0 ? name : [])) : []);

/** For each glob, folder and path that the task names, the files that it gave. A `.gitkeep` in a folder does not count. */
function groupsOf({ task, stamps }: InputSnapshot): FileNode[][] {
  const files = [...stamps].flatMap(([file, { size }]) => (size >= 0 ? file : []));
  const isInFolder = (file: FileNode, folder: FileNode): boolean =>
    basename(file.name)[0] !== '.' && isAtOrUnder(file, [folder]);
  return task.steps.flatMap(sourcesOf).flatMap((source) => {
    if (source instanceof GlobInput)
      return source.optional ? [] : [files.filter(({ path }) => source.listing.matches(path))];
    const named = nodeOf(source);
    const size = named && stamps.get(named)?.size;
    if (!named || size === undefined) return [];
    return [size === FOLDER ? files.filter((file) => isInFolder(file, named)) : [named]];
  });
}
