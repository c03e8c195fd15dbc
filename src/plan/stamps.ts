import { digestText, shorten } from '../fs/digest.ts';
import { type File, FOLDER, LINK, type Stamp } from '../fs/file.ts';
import type { FileTable } from '../fs/file-table.ts';
import { entriesOf } from '../fs/operations.ts';
import type { Task } from '../graph/model.ts';
import type { TaskRecord } from '../state/record.ts';

/** Recorded for an input that changed while its step ran. No file ever equals it. */
export const CHANGED_DURING_RUN: Stamp = { mtime: 0, size: -9, identity: 0, digest: 0 };

/** Recorded for a file that kept an output directory standing when its step began. It counts only as being there. */
export const IN_THE_WAY: Stamp = { mtime: 0, size: -5, identity: 1, digest: 1 };

/** In an input folder's stamp, in place of an mtime: a file came and went there while the step ran. In a file's: it was only touched. */
export const TRANSIENT_ENTRY = 1;

/** Told of a record whose stamp was brought up to date, so that the next build need not read the file again. */
export type Amend = (record: TaskRecord) => void;

const [MTIME, SIZE, IDENTITY, DIGEST] = [0, 1, 2, 3];

/** A source counts by its mtime and size, and what a step made by its content. Either way, other content differs. */
export function sameInput(record: TaskRecord, entry: number, file: File, amend?: Amend): boolean {
  const { numbers } = record;
  const at = record.offset(entry);
  const digest = numbers[at + DIGEST] as number;
  if (numbers[at + SIZE] !== file.stat().size) return false;
  if (file.size < 0) return file.size !== FOLDER || digest === 1 || digest === folderStamp(file).digest;
  // A file that was edited in place and has been made anew needs the edit again, whatever its content.
  if (numbers[at + MTIME] !== file.mtime && (!file.generated || record.role(entry) === 'edited')) return false;
  // The maker's record has vouched for it already.
  if (file.digest !== 0 && file.generated) return file.digest === digest;
  return sameContent(record, at, file, amend);
}

/** An output counts by its mtime and size, and a link by where it points. */
export function sameOutput(record: TaskRecord, entry: number, file: File, amend?: Amend): boolean {
  const { numbers } = record;
  const at = record.offset(entry);
  if (file.stat().symlink) return numbers[at + SIZE] === LINK && record.stamp(entry).digest === file.linkDigest();
  if (numbers[at + SIZE] !== file.size) return false;
  return file.size < 0 || (numbers[at + MTIME] === file.mtime && sameContent(record, at, file, amend));
}

function sameContent(record: TaskRecord, at: number, file: File, amend: Amend | undefined): boolean {
  const { numbers } = record;
  // The signs hold the entry's role.
  const digest = Math.abs(numbers[at + DIGEST] as number);
  const identity = numbers[at + IDENTITY] as number;
  if (Math.abs(identity) === file.settledIdentity && numbers[at + MTIME] === file.mtime) {
    file.digest ||= digest;
    return true;
  }
  if (file.hash() !== digest) return false;
  if (amend && file.identity !== 0) {
    numbers[at + MTIME] = file.mtime;
    numbers[at + IDENTITY] = identity < 0 ? -file.identity : file.identity;
    amend(record);
  }
  return true;
}

/** A folder that a step turned out to read: the names in it count. */
export function folderStamp(folder: File): Stamp {
  const names = entriesOf(folder.path).map((entry) => entry.name);
  return { mtime: 0, size: FOLDER, identity: 1, digest: shorten(digestText(names.join('/'))) };
}

/** Reading a file of this size takes some tens of milliseconds. */
const LARGE = 8 * 1024 * 1024;

/** The large files in a record whose stamps leave open whether they have changed, so that they must be read. */
export function largeFilesToRead(record: TaskRecord, task: Task, files: FileTable<Task>): File[] | undefined {
  let found: File[] | undefined;
  for (let entry = 0, { end, numbers } = record; entry < end; entry++) {
    if ((numbers[record.offset(entry) + SIZE] as number) < LARGE) continue;
    const file = files.get(record.name(entry)).stat();
    const { size, identity } = record.stamp(entry);
    if (entry >= record.discoveredEnd) file.writer = task;
    if (file.digest === 0 && file.size === size && file.settledIdentity !== identity) found = [...(found ?? []), file];
  }
  return found;
}
