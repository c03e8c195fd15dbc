import { readlinkSync, type Stats } from 'node:fs';
import { hashFile } from '../../fs/digest.ts';
import { clockTick } from '../../fs/file.ts';
import { dirname } from '../../os/paths.ts';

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
export type Manifest = Map<string, ManifestEntry>;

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
  for (let at = path; at !== '/'; at = dirname(at)) if (tops.has(at)) return true;
  return false;
}

export const formatManifest = (manifest: Manifest): string => JSON.stringify([FORMAT, ...manifest]);

/** The manifest of the paths that are `present` on the host, given the text that the last build left there. */
export function parseManifest(text: string, present: readonly string[]): Manifest {
  let saved: Manifest = new Map();
  try {
    const [format, ...entries] = JSON.parse(text);
    if (format === FORMAT) saved = new Map(entries);
  } catch {
    // The text is missing or truncated, so no copy on the host is trusted.
  }
  return new Map(present.map((path) => [path, saved.get(path) ?? unknown()]));
}
