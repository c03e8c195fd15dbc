/** What a record says of the files that stand at a task's outputs, and of how hard they are to make again. */
import { FOLDER, MISSING } from '../fs/file.ts';
import { parentName } from '../fs/file-table.ts';
import { GitIgnores } from '../fs/git-ignores.ts';
import { isNodeModules } from '../fs/node-modules.ts';
import { tryStat } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import { type FileNode, GlobInput, sourcesOf, type Task } from '../graph/model.ts';
import { isAbsolute } from '../os/paths.ts';
import { wasTraced } from '../plan/discover.ts';
import { sameOutput } from '../plan/stamps.ts';
import { Flag, type RecordedEntry, type TaskRecord } from '../state/record.ts';
import { isUserProvided, kindOf } from '../state/stamp-kinds.ts';

/** A result that took this long is never expendable. */
export const SLOW_MS = 60_000;

export interface RecordedFile {
  readonly entry: RecordedEntry;
  /** It has the recorded content. */
  readonly isSame: boolean;
  /** It was edited or came from the user, so it is never deleted outright. */
  readonly isUsers: boolean;
  /** It is never removed: it is in `node_modules`, or was there before its step and is not ignored by git. */
  readonly isFixed: boolean;
}

/** The files in the task's record that still stand, and have not become a source or another's output. */
export function recordedFiles(graph: Graph, task: Task, record: TaskRecord | undefined): Map<FileNode, RecordedFile> {
  const found = new Map<FileNode, RecordedFile>();
  if (!record) return found;
  const isInstalled = installedIn(record);
  // Where a folder has become a link, or a link leads elsewhere, what lies behind it is somebody else's.
  const unreached = new Set<string>();
  let ignores: GitIgnores | undefined;
  for (const entry of record.outputs()) {
    const { name, stamp, role, position } = entry;
    const file = graph.files.get(name);
    // This keeps the digest of a file that has not changed, which a large one would take long to get again.
    file.restat();
    if (!file.exists || stamp.size === MISSING || kindOf(stamp) === 'obstacle') continue;
    const placed = isUserProvided(stamp);
    const swapped = placed ? !sameOutput(record, position, file) : stamp.size === FOLDER && file.symlink;
    if (swapped || unreached.has(parentName(file.name))) unreached.add(file.name);
    else if (!placed && (role === 'state' ? !file.producer && !file.named : graph.outputs.producerOf(file) === task)) {
      if (role === 'preexisting') ignores ??= new GitIgnores(graph.root);
      const isSame = file.realFolder || sameOutput(record, position, file);
      const isFixed = isInstalled(file.name) || (role === 'preexisting' && !isIgnored(file, ignores));
      found.set(file, { entry, isSame, isFixed, isUsers: !isSame || role === 'adopted' || role === 'preexisting' });
    }
  }
  return found;
}

/** Whether git ignores the file, which then is no source unless the script names it. */
export const isIgnored = (file: FileNode, ignores: GitIgnores | undefined): boolean =>
  !file.named && (file.realFolder ? ignores?.hasFolder(file.path) : ignores?.has(file.path)) === true;

/** A test for the paths in a `node_modules` folder that the record has as a declared output, and not inside another. */
export function installedIn(record: TaskRecord): (name: string) => boolean {
  const names = record.outputNames();
  const declared = names.filter((name) => isNodeModules(name) && !names.includes(parentName(name)));
  return (name) => declared.some((folder) => `${name}/`.startsWith(`${folder}/`));
}

/** The files that a run's outputs were made from. */
export const sourcesIn = (record: TaskRecord): string[] =>
  [
    ...record.inputs().filter(({ stamp }) => stamp.size !== MISSING),
    ...record.discovered().filter(({ stamp }) => stamp.size >= 0 && kindOf(stamp) !== 'word'),
  ].map(({ name }) => name);

/** For `Trash.put`: the run's sources, if its results are expendable. */
export function expendableWith(record: TaskRecord | undefined): string[] | undefined {
  const isDear =
    !record || record.duration >= SLOW_MS || (record.flags & (Flag.slow | Flag.precious | Flag.lostInput)) !== 0;
  return isDear ? undefined : sourcesIn(record);
}

/** Whether the file is missing because it, or a folder above it, is a link that leads nowhere. */
export function isOutOfReach({ files }: Graph, start: FileNode): boolean {
  let file = start;
  while (!file.exists && file.folder !== files.keyOf(file)) file = files.get(file.folder).invalidate();
  return file.symlink && file.size === MISSING;
}

/** The folder of a glob, if that had matches in the task's last run and now lies behind a link that leads nowhere. */
export function unreachableBase(graph: Graph, task: Task, last: TaskRecord | undefined): FileNode | undefined {
  const globs = task.steps.flatMap(sourcesOf).filter((source) => source instanceof GlobInput);
  const bases = globs
    .flatMap((glob) => (glob.optional ? [] : glob.listing.bases()))
    .map((base) => graph.files.get(base));
  const hadMatches = ({ path }: FileNode): boolean =>
    last?.inputNames().some((name) => graph.files.get(name).path.startsWith(`${path}/`)) === true;
  return (
    last && bases.find((base) => !tryStat(base.path) && isOutOfReach(graph, base.invalidate()) && hadMatches(base))
  );
}

/** What has become of a source. Unlike a declared one, a header that is gone does not show that the chain is too. */
const LOSSES = ['header gone', 'gone', 'out of reach'] as const;
export type Loss = (typeof LOSSES)[number];

/**
 * By id, the runs that a build could not repeat for want of a source, directly or through other runs.
 * An output of one of them is no source if it is missing, or if it `isGoing`.
 */
export function lostSources(graph: Graph, runs: readonly TaskRecord[], isGoing: (file: FileNode) => boolean) {
  const made = new Set(runs.flatMap((run) => run.outputNames()));
  const readers = new Map<string, TaskRecord[]>();
  const first: Record<Loss, Set<TaskRecord>> = { 'header gone': new Set(), gone: new Set(), 'out of reach': new Set() };
  for (const run of runs) {
    const declared = run.discoveredCount === 0 || wasTraced(run) ? undefined : new Set(run.inputNames());
    for (const name of sourcesIn(run)) {
      const file = graph.files.get(name);
      const isMissing = file.stat().size === MISSING;
      const isHeader = declared?.has(name) === false;
      if (!isHeader && made.has(name) && (isMissing || isGoing(file)))
        readers.get(name)?.push(run) ?? readers.set(name, [run]);
      else if (isMissing && !graph.outputs.producerOf(file))
        first[isOutOfReach(graph, file) ? 'out of reach' : isHeader ? 'header gone' : 'gone'].add(run);
    }
  }
  const lost = new Map<string, Loss>();
  for (const loss of LOSSES) {
    for (const run of first[loss]) {
      lost.set(run.id, loss);
      for (const name of run.outputNames()) for (const reader of readers.get(name) ?? []) first[loss].add(reader);
    }
  }
  return lost;
}

/** Why the file is never taken away unasked, if that is so. The text follows "since". */
export function whyProtected({ files }: Graph, record: TaskRecord, file: FileNode, loss?: Loss): string | undefined {
  if (record.has(Flag.precious)) return 'its chain is precious';
  if (record.has(Flag.consumed)) return 'what it was made from went as its step ran';
  if (loss === 'out of reach') return 'its sources lie behind a link that leads nowhere';
  return isAbsolute(files.keyOf(file)) ? 'it is outside the root' : undefined;
}
