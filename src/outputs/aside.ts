import { accessSync, constants, linkSync, statfsSync } from 'node:fs';
import type { File } from '../fs/file.ts';
import {
  copyKeepingTimes,
  intoFolder,
  isOnOneFileSystem,
  removeFile,
  STATE_FOLDER,
  tryLstat,
  tryMove,
  tryRealpath,
} from '../fs/operations.ts';
import { basename, dirname } from '../os/paths.ts';
import { LARGE } from '../plan/stamps.ts';
import type { Journal } from '../state/journal.ts';
import { moveOut } from './trash.ts';
import { discard } from './trash-index.ts';

/** Where a file is kept while its step runs. One that stays in place gets a hard link there or, if it is the user's, a copy. */
export interface Aside {
  readonly path: string;
  readonly how: 'move' | 'link' | 'copy';
}

/** For each build, whether a file in a folder can be renamed into its journal. */
const isNear = new WeakMap<Journal, Map<string, boolean>>();

/** Gives out the paths at which one run keeps files, each on the file's own file system. */
export class Shelf {
  private prefix: string | undefined;
  private count = 0;

  /** `folders` are the absolute paths of those that the step may empty. */
  constructor(
    private readonly root: string,
    private readonly journal: Journal,
    private readonly folders: () => readonly string[],
  ) {}

  pathFor({ path, size }: File): string {
    const { journal } = this;
    this.prefix ??= journal.freshPath();
    const home = `${this.prefix}-${this.count++}`;
    const known = isNear.get(journal) ?? new Map<string, boolean>();
    const folder = dirname(path);
    if (!known.has(folder)) isNear.set(journal, known.set(folder, isOnOneFileSystem(folder, journal.folder)));
    if (known.get(folder)) return home;
    const emptied = this.folders().find((each) => path.startsWith(`${each}/`));
    const isUsable = (other: string): boolean => isWritable(other) && isOnOneFileSystem(folder, other);
    // A tool may empty the folder that it writes in, so the shelf goes above that: within the root, as far as it can.
    let place = emptied ?? folder;
    do {
      if (!isUsable(dirname(place))) break;
      place = dirname(place);
    } while (place.startsWith(`${this.root}/`));
    const outer = place === emptied ? dirname(tryRealpath(place) ?? place) : undefined;
    if (outer !== undefined) place = isUsable(outer) ? outer : folder;
    // With no place outside the step's folder, as at a mount point, a small file is safer as a copy in the journal.
    if (outer !== undefined && place !== outer && size <= LARGE) return home;
    return `${place}/${STATE_FOLDER}/${journal.marker}-${basename(home)}`;
  }
}

function isWritable(folder: string): boolean {
  try {
    accessSync(folder, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Whether a copy of the file would leave at least as much room again. */
export function hasRoomFor({ path, size }: File): boolean {
  const disk = size > LARGE ? statfsSync(path) : undefined;
  return !disk || disk.bavail * disk.bsize > 2 * size;
}

/** Returns false if the file has gone, or cannot be linked or read. */
export async function setAside(file: File, { path, how }: Aside): Promise<boolean> {
  if (how === 'move') return tryMove(file.invalidate().path, path);
  try {
    // Some systems would link what a link leads to.
    if (how === 'link' && !file.symlink) intoFolder(path, () => linkSync(file.path, path));
    else await copyKeepingTimes(file.path, path);
    return true;
  } catch (error) {
    drop(path);
    if (how === 'copy' && (error as NodeJS.ErrnoException).code === 'ENOSPC') throw error;
    return false;
  }
}

/** Moves a file back to its place, and returns false if that is taken. */
export function putBack(file: File, from: string): boolean {
  try {
    return !tryLstat(file.invalidate().path) && moveOut(from, file.path);
  } catch {
    return false;
  }
}

/** Deletes what was set aside. */
export function drop(path: string): void {
  if (basename(dirname(path)) === STATE_FOLDER) discard(path);
  else removeFile(path);
}
