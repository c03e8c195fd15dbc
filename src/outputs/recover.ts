import { clockTick, File, FOLDER } from '../fs/file.ts';
import { FileTable } from '../fs/file-table.ts';
import { GitIgnores } from '../fs/git-ignores.ts';
import { Listing } from '../fs/listing.ts';
import { entriesOf, STATE_FOLDER, tryLstat, tryStat } from '../fs/operations.ts';
import { walk } from '../fs/walk.ts';
import { basename, dirname, isAbsolute, resolve } from '../os/paths.ts';
import { LARGE, sameOutput } from '../plan/stamps.ts';
import { CRASH_TIME_FILE, type Started } from '../state/journal.ts';
import { type Entry, Flag, Outcome, TaskRecord } from '../state/record.ts';
import { KEEP_MS, type RecordStore } from '../state/record-store.ts';
import { drop, putBack } from './aside.ts';
import { leftAlone } from './consumed.ts';
import { ABSENT, leftoverStamp } from './entries.ts';
import { removeWith } from './remove.ts';
import { CONSUMED, isUndone, UNFINISHED } from './rollback.ts';
import { because, type Displaced, displaced, type Trash } from './trash.ts';

const REPLACED = because('a build that was killed had set it aside, and has written another in its place');

/** A build that was killed outright. */
export interface KilledBuild {
  readonly root: string;
  /** Its journal. */
  readonly folder: string;
  readonly unfinished: readonly Started[];
  /** It worked in another root, of which this one is a copy. */
  readonly copied: boolean;
  /** Some of its commands ran on after it. */
  readonly outlived: boolean;
}

/**
 * Does for the tasks that a killed build left unfinished what a failure does. Only what dates from a task's lifetime is
 * its doing. Returns false if some of that must wait for a drive to come back.
 */
export function undoUnfinished(killed: KilledBuild, records: RecordStore, trash: Trash): boolean {
  const { root, folder, copied, outlived } = killed;
  const files = new FileTable(root);
  const stamp = tryLstat(`${folder}/${CRASH_TIME_FILE}`);
  // Copying gives every file a new ctime, so that the stamp no longer says anything about the others.
  const died = stamp && !copied && stamp.ctimeMs === stamp.mtimeMs ? stamp.ctimeMs : undefined;
  const isOurs = (path: string): boolean => !copied || !isAbsolute(files.key(path));
  const isLater = (file: File): boolean => (tryLstat(file.path)?.ctimeMs ?? 0) > (died ?? 0) && !file.realFolder;

  const waiting = killed.unfinished.filter((started) => !copied && hasFilesAway(root, started));
  for (const { id } of waiting)
    trash.events.warn(`a build that was killed had set ${id} aside, and it is put back once its folder is there again`);

  for (const started of killed.unfinished.filter((each) => !waiting.includes(each))) {
    const { outputs, undone = outputs, script } = started;
    const last = records.get(started.id);
    // The task may have ended just before the build did.
    const hasEnded = last !== undefined && last.endedAt >= started.at;
    const aside = (started.aside ?? []).map(([name, keptAt]) => [files.get(name), resolve(root, keptAt)] as const);
    const spared = new Set(started.foreign?.map((name) => files.get(name)));
    // A file that is not aside was never moved, or is back already.
    for (const [file, path] of aside) if (!tryLstat(path)) spared.add(file);
    for (const { name, position } of started.undone ? [] : (last?.outputs() ?? []))
      if (last && sameOutput(last, position, files.get(name))) spared.add(files.get(name));
    const found = hasEnded ? [] : changedSince(files, started, isOurs).filter((file) => !spared.has(file));
    const written = new Set(found.filter((file) => !isLater(file) || died === undefined || outlived));
    const partial = [...written].filter((file) => isUndone(file, outputs, undone));
    const lost = hasEnded ? [] : (started.inputs ?? []).filter((name) => !tryStat(resolve(root, name))?.size);
    if (lost.length > 0)
      trash.rescue([...partial.filter((file) => !file.realFolder).map(displaced), ...tempsIn(folder)], CONSUMED);
    trash.rescue(partial.filter(isLater).map(displaced), 'a build that was killed may have left it half written');
    removeWith(partial, (some) => trash.put(some.map(displaced), UNFINISHED));

    const [replaced, ousted]: [Displaced[], Displaced[]] = [[], []];
    const links = [...written].filter((file) => file.stat().symlink);
    for (const [file, path] of aside.filter(([file, path]) => isOurs(file.path) && isOurs(path) && tryLstat(path))) {
      const isBehindLink = links.some((link) => file.path.startsWith(`${link.path}/`));
      if (!(hasEnded && last.passed) && !isBehindLink && putBack(file, path)) written.delete(file);
      else if (isSameFile(file.invalidate(), new File(path, '', ''))) drop(path);
      else (hasEnded || written.has(file) || !isLater(file) ? replaced : ousted).push([file, path]);
    }
    trash.put(replaced, REPLACED);
    trash.rescue(ousted, 'a build that was killed had set it aside, and its place is taken');
    if (hasEnded || script === undefined) continue;
    const record = recordOf(started, script, last, [...written]);
    const alone = leftAlone(lost.length > 0 ? last : undefined);
    if (lost.length > 0) record.set(Flag.lostInput);
    records.put(lost.some((name) => !alone.has(name)) ? record.set(Flag.consumed) : record);
  }
  trash.flush();
  return waiting.length === 0;
}

/** Whether the task set a file aside on another file system, in the last 14 days, and that is not there now. */
function hasFilesAway(root: string, { at, aside = [] }: Started): boolean {
  const shelves = new Set(aside.map(([, keptAt]) => dirname(resolve(root, keptAt))));
  const isAway = (shelf: string): boolean => basename(shelf) === STATE_FOLDER && !tryStat(dirname(shelf));
  return Date.now() - at < KEEP_MS && [...shelves].some(isAway);
}

/** The temporary files in a journal, which has a folder for each job that made any. */
const tempsIn = (journal: string): Displaced[] =>
  entriesOf(journal).flatMap((job) =>
    entriesOf(`${journal}/${job.name}`).map(({ name }) =>
      displaced(new File(`${job.name}/${name}`, `${journal}/`, '')),
    ),
  );

/** All at the task's outputs that has changed since it began. */
function changedSince(files: FileTable, started: Started, isOurs: (path: string) => boolean): File[] {
  const others = new Set(started.nested?.map((name) => files.get(name)));
  const matches = (started.patterns ?? []).flatMap(([dir, patterns]) =>
    new Listing(resolve(files.root, dir), patterns, new GitIgnores(files.root)).paths.map((path) =>
      files.get(path, dir),
    ),
  );
  const outputs = [...started.outputs.map((name) => files.get(name)), ...matches.filter((file) => !others.has(file))];
  const all = outputs.flatMap((output) => {
    if (!isOurs(output.path)) return [];
    const opens =
      output.invalidate().stat().size === FOLDER && (!output.symlink || started.linked?.includes(output.name));
    return [output, ...(opens ? walk(files, output, { followLinks: false, skip: (file) => others.has(file) }) : [])];
  });
  return all.filter((file) => {
    const changed = tryLstat(file.invalidate().path)?.ctimeMs;
    return changed !== undefined && changed >= started.at - clockTick(changed);
  });
}

/** A large file is not read, so only a hard link or a copy with its mtime counts as the same. */
function isSameFile(file: File, kept: File): boolean {
  if (!file.exists || file.size !== kept.stat().size) return false;
  return file.size > LARGE
    ? Math.abs(file.mtime - kept.mtime) < 1
    : file.outputStamp().digest === kept.outputStamp().digest;
}

/** The record of the run that did not finish. What it left may have been saved by the user, and so counts as adopted. */
function recordOf({ id, outputs }: Started, script: string, last: TaskRecord | undefined, left: File[]): TaskRecord {
  const entries = new Map<string, Entry>(outputs.map((name) => [name, { name, stamp: ABSENT }]));
  for (const entry of last?.outputs() ?? []) entries.set(entry.name, entry);
  for (const file of left.filter((each) => each.invalidate().exists)) {
    const known = entries.get(file.name);
    // A hard link gave a file that stayed in place a new ctime.
    if (known?.stamp.size === file.size && known.stamp.mtime === file.mtime) continue;
    entries.set(file.name, { name: file.name, stamp: leftoverStamp(file), role: 'adopted' });
  }
  const fields = last?.fields() ?? { id, script, command: '', duration: 0, inputs: [], discovered: [] };
  const record = TaskRecord.of({ ...fields, outcome: Outcome.cancelled, outputs: [...entries.values()] });
  return record.set(Flag.resumable, false);
}
