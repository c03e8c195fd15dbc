import { readlinkSync, type Stats } from 'node:fs';
import { hashFile } from '../../fs/digest.ts';
import { clockTick } from '../../fs/file.ts';

const FORMAT = 1;

/** What the host holds at one path. */
export interface ManifestEntry {
  /** `folder`, `link` and its target, or `file` with its executable bit and digest. Empty if it is not known. */
  readonly content: string;
  /** The local file's stamp when it had that content. Empty if a later write could leave the same stamp. */
  stamp: string;
  /** A command has declared the path, so the copy may stay even if git ignores it. */
  named?: boolean;
}

/** What the host holds, by local real path. The parent folders of every entry are listed too. */
export class Manifest extends Map<string, ManifestEntry> {
  /** The paths of the entries in each folder. */
  readonly folders = new Map<string, Set<string>>();
  /** The paths whose entries are `unknown` or `altered`. */
  readonly doubtful = new Set<string>();

  override set(path: string, entry: ManifestEntry): this {
    const folder = folderOf(path);
    const siblings = this.folders.get(folder);
    if (siblings) siblings.add(path);
    else this.folders.set(folder, new Set([path]));
    if (entry.content === '' || entry.content === 'file') this.doubtful.add(path);
    else this.doubtful.delete(path);
    return super.set(path, entry);
  }

  override delete(path: string): boolean {
    this.folders.get(folderOf(path))?.delete(path);
    this.doubtful.delete(path);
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
export const unknown = (): ManifestEntry => ({ content: '', stamp: '' });
/** The entry for a file that differs from the one that was sent. */
export const altered = (): ManifestEntry => ({ content: 'file', stamp: '' });

export const isFile = (copy: ManifestEntry | undefined): boolean => copy?.content.startsWith('file') ?? false;
export const fileContent = (stats: Stats, digest: string): string => `file ${stats.mode & 0o100 ? 'x' : '-'} ${digest}`;

/** `now` is a time from before `stats` was taken. */
export function stampOf(stats: Stats, now: number): string {
  const fresh = now - stats.ctimeMs < 2 * clockTick(stats.ctimeMs);
  return fresh ? '' : `${stats.size} ${stats.mtimeMs} ${stats.ctimeMs} ${stats.ino}`;
}

export async function contentOf(path: string, stats: Stats): Promise<string> {
  if (stats.isDirectory()) return FOLDER;
  if (stats.isSymbolicLink()) return `link ${readlinkSync(path)}`;
  return fileContent(stats, await hashFile(path, stats.size));
}

/** Whether the local path has the copy's content. A file is read only if it looks different. */
export async function matches(
  copy: ManifestEntry,
  path: string,
  stats: Stats | undefined,
  now: number,
): Promise<boolean> {
  if (!stats) return false;
  const stamp = stampOf(stats, now);
  if (stamp !== '' && stamp === copy.stamp) return true;
  if ((await contentOf(path, stats).catch(() => undefined)) !== copy.content) return false;
  copy.stamp = stamp;
  return true;
}

/** Whether the path is one of `tops` or lies under one. */
export function isWithin(tops: { has(path: string): boolean }, path: string): boolean {
  for (let at = path; at !== '/'; at = folderOf(at)) if (tops.has(at)) return true;
  return false;
}

export const formatManifest = (manifest: Manifest): string => JSON.stringify([FORMAT, ...manifest]);

/** The manifest of the paths that are `present` on the host, given the text that the last build left there. */
export function parseManifest(text: string, present: readonly string[]): Manifest {
  let saved = new Map<string, ManifestEntry>();
  try {
    const [format, ...entries] = JSON.parse(text);
    if (format === FORMAT) saved = new Map(entries);
  } catch {
    // The text is missing or truncated, so no copy on the host is trusted.
  }
  const manifest = new Manifest();
  for (const path of present) manifest.set(path, saved.get(path) ?? unknown());
  return manifest;
}
