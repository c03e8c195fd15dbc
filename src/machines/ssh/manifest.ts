import { readlinkSync, type Stats } from 'node:fs';
import { hashFile } from '../../fs/digest.ts';
import { clockTick } from '../../fs/file.ts';

/** A local file's size, ctime, mtime and inode. The mtime counts from the ctime, which keeps it short as text. */
export type Stamp = readonly [number, number, number, number];

const DIGEST_LENGTH = 24;

/** What the host holds at one path. */
export interface ManifestEntry {
  /** `folder`, `link` and its target, or `file` with its executable bit and digest. Empty if it is not known. */
  readonly content: string;
  /** The local file's stamp when it had that content. There is none if a later write could leave the same. */
  stamp?: Stamp | undefined;
  /** A command has declared the path, so the copy may stay even if git ignores it. */
  named?: boolean;
}

/** What the host holds, by local real path. The parent folders of every entry are listed too. */
export class Manifest extends Map<string, ManifestEntry> {
  /** The paths of the entries in each folder. */
  readonly folders = new Map<string, Set<string>>();
  /** The paths whose entries are `unknown` or `altered`. */
  readonly doubtful = new Set<string>();
  /** The paths whose entries were set, amended or deleted since the ledger was read. */
  readonly unsaved = new Set<string>();

  override set(path: string, entry: ManifestEntry): this {
    this.unsaved.add(path);
    return this.setSaved(folderOf(path), path, entry);
  }

  /** Sets an entry that the ledger already has. */
  setSaved(folder: string, path: string, entry: ManifestEntry): this {
    const siblings = this.folders.get(folder);
    if (siblings) siblings.add(path);
    else this.folders.set(folder, new Set([path]));
    if (entry.content === '' || entry.content === 'file') this.doubtful.add(path);
    else if (this.doubtful.size > 0) this.doubtful.delete(path);
    return super.set(path, entry);
  }

  /** Notes that a command has declared the path. */
  markNamed(path: string): void {
    const copy = this.get(path);
    if (!copy || copy.named) return;
    copy.named = true;
    this.unsaved.add(path);
  }

  /** Whether the local path has the content of `copy`, its entry. A file is read only if it looks different. */
  async matches(copy: ManifestEntry, path: string, stats: Stats | undefined, now: number): Promise<boolean> {
    if (!stats) return false;
    if (looksUnchanged(copy, stats)) return true;
    if ((await contentOf(path, stats).catch(() => undefined)) !== copy.content) return false;
    copy.stamp = stampOf(stats, now);
    this.unsaved.add(path);
    return true;
  }

  override delete(path: string): boolean {
    this.folders.get(folderOf(path))?.delete(path);
    this.doubtful.delete(path);
    this.unsaved.add(path);
    return super.delete(path);
  }

  /** Deletes an entry and all that are under it. */
  deleteTree(path: string): void {
    for (const child of this.folders.get(path) ?? []) this.deleteTree(child);
    this.folders.delete(path);
    this.delete(path);
  }
}

/** As `dirname`, for a path that is absolute and normal. It is several times faster. */
export const folderOf = (path: string): string => path.slice(0, path.lastIndexOf('/') || 1);

export const FOLDER = 'folder';
/** The entry for a path whose state is unknown, and which must be removed before it is used. */
export const unknown = (): ManifestEntry => ({ content: '' });
/** The entry for a file that differs from the one that was sent. */
export const altered = (): ManifestEntry => ({ content: 'file' });

export const isFile = (copy: ManifestEntry | undefined): boolean => copy?.content.startsWith('file') ?? false;
export const fileContent = (stats: Stats, digest: string): string =>
  `file ${stats.mode & 0o100 ? 'x' : '-'} ${digest.slice(0, DIGEST_LENGTH)}`;

/** `now` is a time from before `stats` was taken. */
export function stampOf({ size, ctimeMs, mtimeMs, ino }: Stats, now: number): Stamp | undefined {
  return now - ctimeMs < 2 * clockTick(ctimeMs) ? undefined : [size, ctimeMs, mtimeMs - ctimeMs, ino];
}

/** Whether the stamp alone shows that the local path still has the copy's content. */
export const looksUnchanged = ({ stamp }: ManifestEntry, { size, ctimeMs, mtimeMs, ino }: Stats): boolean =>
  stamp?.[0] === size && stamp[1] === ctimeMs && stamp[2] === mtimeMs - ctimeMs && stamp[3] === ino;

export async function contentOf(path: string, stats: Stats): Promise<string> {
  if (stats.isDirectory()) return FOLDER;
  if (stats.isSymbolicLink()) return `link ${readlinkSync(path)}`;
  return fileContent(stats, await hashFile(path, stats.size));
}

/** Whether the path is one of `tops` or lies under one. */
export function isWithin(tops: { has(path: string): boolean }, path: string): boolean {
  for (let at = path; at !== '/'; at = folderOf(at)) if (tops.has(at)) return true;
  return false;
}
