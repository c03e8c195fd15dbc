import {
  chmodSync,
  constants,
  type Dirent,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  renameSync,
  rmdirSync,
  rmSync,
  type Stats,
  statSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { errorCode } from '../base/system-errors.ts';
import { realpath, rename, unlink } from '../os/files.ts';
import { dirname } from '../os/paths.ts';
import { IS_POSIX } from '../os/platform.ts';

/** tsbuild's own folder, under the root. */
export const STATE_FOLDER = '.tsbuild';

const ABSENT = new Set(['ENOENT', 'ENOTDIR', 'ELOOP', 'ENAMETOOLONG', 'ERR_INVALID_ARG_VALUE']);
const QUIET = { throwIfNoEntry: false };

function unlessAbsent(error: unknown): undefined {
  if (!ABSENT.has(errorCode(error) ?? '')) throw error;
  return undefined;
}

export function tryLstat(path: string): Stats | undefined {
  try {
    return lstatSync(path, QUIET);
  } catch (error) {
    return unlessAbsent(error);
  }
}

export function tryStat(path: string): Stats | undefined {
  try {
    return statSync(path, QUIET);
  } catch (error) {
    return unlessAbsent(error);
  }
}

export function tryRead(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    return errorCode(error) === 'EISDIR' ? undefined : unlessAbsent(error);
  }
}

export function tryRealpath(path: string): string | undefined {
  beforeLook?.(path, 'target');
  try {
    return realpath(path);
  } catch {
    return undefined;
  }
}

/** Undefined unless the path is a link. */
export function tryReadlink(path: string): string | undefined {
  try {
    return lstatSync(path, QUIET)?.isSymbolicLink() ? readlinkSync(path) : undefined;
  } catch {
    return undefined;
  }
}

type OnLook = (path: string, question: 'entries' | 'target') => void;
let beforeLook: OnLook | undefined;

/** Runs `work`, and calls `onLook` once for each folder that it lists and each path that it resolves, just before that. */
export function withLooks<Value>(onLook: OnLook, work: () => Value): Value {
  const asked = { entries: new Set<string>(), target: new Set<string>() };
  beforeLook = (path, question) => {
    if (asked[question].has(path)) return;
    asked[question].add(path);
    onLook(path, question);
  };
  try {
    return work();
  } finally {
    beforeLook = undefined;
  }
}

/** A folder's entries by name; none if it is absent. */
export function entriesOf(path: string): Dirent[] {
  beforeLook?.(path, 'entries');
  try {
    return readdirSync(path, { withFileTypes: true }).sort((a, b) => (a.name < b.name ? -1 : 1));
  } catch (error) {
    return unlessAbsent(error) ?? [];
  }
}

export function removeFile(path: string): void {
  try {
    unlink(path);
  } catch (error) {
    unlessAbsent(error);
  }
}

/** Removes a folder if it is empty, and says whether it did. */
export function removeEmptyFolder(path: string): boolean {
  try {
    rmdirSync(path);
    return true;
  } catch {
    return false;
  }
}

/** Only for folders that are wholly tsbuild's own. */
export function removeTree(path: string): void {
  const remove = (): void => rmSync(path, { recursive: true, force: true, maxRetries: IS_POSIX ? 2 : 5 });
  const unlock = (folder: string): void => {
    makeWritable(folder);
    for (const entry of entriesOf(folder)) if (entry.isDirectory()) unlock(`${folder}/${entry.name}`);
  };
  try {
    remove();
  } catch {
    // A step may have left a read-only folder in it.
    unlock(path);
    remove();
  }
}

/** Lets a folder's owner list it and change its entries. */
export function makeWritable(folder: string): void {
  const stats = tryLstat(folder);
  try {
    if (stats?.isDirectory() && (stats.mode & 0o700) !== 0o700) chmodSync(folder, (stats.mode & 0o7777) | 0o700);
  } catch {
    // The folder is another user's. What is tried in it next fails with the path and the cause.
  }
}

/** Renames, or copies and removes where the two paths are on different file systems. */
export function moveFile(from: string, to: string): void {
  try {
    intoFolder(to, () => rename(from, to));
  } catch (error) {
    if (errorCode(error) !== 'EXDEV') throw error;
    // Half a copy must never pass for the file.
    const temp = `${to}.tsbuild.draft`;
    try {
      removeFile(temp);
      mkdirSync(dirname(to), { recursive: true });
      process.getBuiltinModule('node:fs').cpSync(from, temp, { preserveTimestamps: true, verbatimSymlinks: true });
      rename(temp, to);
    } finally {
      removeFile(temp);
    }
    unlink(from);
  }
}

/** As `moveFile`, but returns false if the file has gone. Somebody may be removing either folder at this moment. */
export function tryMove(from: string, to: string): boolean {
  for (let attempt = 1; ; attempt++) {
    try {
      moveFile(from, to);
      return true;
    } catch (error) {
      if (errorCode(error) !== 'ENOENT' || attempt === MOST_ATTEMPTS) throw error;
      if (!tryLstat(from)) return false;
    }
  }
}
const MOST_ATTEMPTS = 5;

/** Does what makes `path`, and does it again after making the folders above if those are missing. */
export function intoFolder(path: string, make: () => void): void {
  try {
    make();
  } catch (error) {
    if (errorCode(error) !== 'ENOENT') throw error;
    mkdirSync(dirname(path), { recursive: true });
    make();
  }
}

/** Copies a file or a link. Where the file system can, the copy shares the file's blocks. */
export async function copyKeepingTimes(from: string, to: string): Promise<void> {
  const options = { preserveTimestamps: true, verbatimSymlinks: true, mode: constants.COPYFILE_FICLONE };
  await process.getBuiltinModule('node:fs/promises').cp(from, to, options);
}

/** Whether a file can be renamed from one folder to the other. */
export function isOnOneFileSystem(from: string, to: string): boolean {
  if (tryStat(from)?.dev !== tryStat(to)?.dev) return false;
  try {
    // Two mounts of one device differ too, which Linux says before it looks for the file.
    renameSync(`${from}/${STATE_FOLDER}-absent`, `${to}/${STATE_FOLDER}-absent`);
  } catch (error) {
    return errorCode(error) !== 'EXDEV';
  }
  return true;
}

/** Readers see the old content or the new, never a part. */
export function writeAtomically(path: string, data: string | Uint8Array): void {
  const temp = `${path}.${process.pid}-${Math.random().toString(36).slice(2)}.draft`;
  try {
    writeFileSync(temp, data);
    rename(temp, path);
  } catch (error) {
    removeFile(temp);
    throw error;
  }
}

/** Removes what `writeAtomically` left in a folder when its process was killed. A write under way there fails. */
export function removeDrafts(folder: string): void {
  for (const { name } of entriesOf(folder)) if (name.endsWith('.draft')) removeFile(`${folder}/${name}`);
}

/** Writes all of it: a write may stop short, as when the disk fills. */
export function writeFully(fd: number, data: Uint8Array): void {
  for (let done = 0; done < data.length; ) done += writeSync(fd, data, done);
}

/** Creates the state folder, which ignores itself in git, and returns its path. */
export function createStateFolder(root: string): string {
  const folder = `${root}/${STATE_FOLDER}`;
  if (!tryLstat(`${folder}/.gitignore`)?.size) {
    // This throws for a root that was moved away, which must not be made again.
    statSync(root);
    mkdirSync(folder, { recursive: true });
    writeFileSync(`${folder}/.gitignore`, '*\n');
  }
  return folder;
}
