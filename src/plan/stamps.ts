/** Compares the stamps in a record with the files on disk. */

import { digestText, SAMPLE_ABOVE, shorten } from '../fs/digest.ts';
import { type ContentStamp, type File, FOLDER, LINK, NO_CONTENT, NOT_HASHED } from '../fs/file.ts';
import type { FileTable } from '../fs/file-table.ts';
import { entriesOf } from '../fs/operations.ts';
import type { Task } from '../graph/model.ts';
import type { Position, TaskRecord } from '../state/record.ts';
import { isWordSize } from '../state/stamp-kinds.ts';

/** Called with a record whose stamp was updated, so that it is saved and the next build need not read the file. */
export type Amend = (record: TaskRecord) => void;

/** Whether an input is as recorded. Its content must be equal. So must its mtime, unless a step made it or `byContent`. */
export function sameInput(record: TaskRecord, at: Position, file: File, amend?: Amend, byContent = false): boolean {
  if (record.size(at) !== file.stat().size) return isWordSize(record.size(at));
  if (file.size === FOLDER) return record.digest(at) === NO_CONTENT || record.digest(at) === folderStamp(file).digest;
  if (file.size < 0) return true;
  if (record.mtime(at) !== file.mtime && !file.generated && (!byContent || file.isSampled)) return false;
  // The check of the file's producer has already found its digest.
  if (file.digest !== NOT_HASHED && file.generated) return file.digest === record.digest(at);
  return sameContent(record, at, file, amend);
}

/** Whether an output has the recorded content or, if it is a link, the recorded target. */
export function sameOutput(record: TaskRecord, at: Position, file: File, amend?: Amend): boolean {
  if (file.stat().symlink) return record.size(at) === LINK && record.digest(at) === file.linkDigest();
  if (record.size(at) !== file.size) return false;
  // An output's digest covers all of it, even once no chain makes it.
  if (record.identity(at) !== file.settledIdentity) file.neverSample();
  return file.size < 0 || sameContent(record, at, file, amend);
}

function sameContent(record: TaskRecord, at: Position, file: File, amend: Amend | undefined): boolean {
  if (record.identity(at) === file.settledIdentity && record.mtime(at) === file.mtime) {
    if (record.digest(at) !== NO_CONTENT) file.digest ||= record.digest(at);
    return true;
  }
  if (file.hash() !== record.digest(at)) return false;
  if (amend && !file.isRacy) {
    record.restamp(at, file.mtime, file.identity);
    amend(record);
  }
  return true;
}

/** Spares reading the inputs that still have their recorded stamps, which a stale task's check may not have got to. */
export function adoptDigests(record: TaskRecord, files: FileTable<Task>): void {
  for (const { name, stamp, role } of record.allInputs()) {
    if (role || stamp.size < 0) continue;
    const file = files.get(name);
    if (file.digest !== NOT_HASHED || file.stat().size !== stamp.size) continue;
    // The recorded digest of a large source may cover only samples.
    if (file.size > SAMPLE_ABOVE && !file.generated) continue;
    if (file.settledIdentity === stamp.identity && file.mtime === stamp.mtime) file.digest = stamp.digest;
  }
}

/** The stamp of a folder that is a discovered input. Its digest covers the names in it. */
export function folderStamp(folder: File): ContentStamp {
  const names = entriesOf(folder.path).map((entry) => entry.name);
  return { mtime: 0, size: FOLDER, identity: 1, digest: shorten(digestText(names.join('/'))) };
}

/** Gives a record the current mtime of each input that still has the recorded content. Says whether there was one. */
export function acceptTouches(record: TaskRecord, files: FileTable<Task>): boolean {
  let amended = false;
  for (const { name, stamp, position } of record.allInputs()) {
    const { mtime, size, digest } = stamp;
    const file = files.get(name).stat();
    if (size < 0 || file.size !== size || file.mtime === mtime || file.hash() !== digest) continue;
    record.restamp(position, file.mtime);
    amended = true;
  }
  return amended;
}

/** Reading a file of this size takes some tens of milliseconds. */
export const LARGE = 8 * 1024 * 1024;

/** The large files in a record that must be read, because their stamps do not show whether they have changed. */
export function largeFilesToRead(record: TaskRecord, task: Task, files: FileTable<Task>): File[] | undefined {
  if (record.largestSize() < LARGE) return undefined;
  const outputs = record.outputs().filter(({ stamp }) => stamp.size >= LARGE);
  for (const { name } of outputs) files.get(name).writer = task;
  const found = [...record.allInputs(), ...outputs].flatMap(({ name, stamp }) => {
    if (stamp.size < LARGE) return [];
    const file = files.get(name).stat();
    if (task.byContent) file.neverSample();
    return file.digest === NOT_HASHED && file.size === stamp.size && file.settledIdentity !== stamp.identity
      ? file
      : [];
  });
  return found.length > 0 ? found : undefined;
}
