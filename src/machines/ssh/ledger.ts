import { readlinkSync, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { hashFile } from '../../fs/digest.ts';
import { clockTick } from '../../fs/file.ts';

const FORMAT = 1;

/** What the host holds at one path. */
export interface Copy {
  /** `folder`, `link` and its target, or `file` with its executable bit and digest. Empty if it is not known. */
  readonly content: string;
  /** How the local file looked when it had that content. Empty if a later write might look the same. */
  stamp: string;
  /** A command has named it, so it may stay even if git ignores it. */
  named?: boolean;
}

/** By local real path. Whatever is listed, so are the folders above it. */
export type Ledger = Map<string, Copy>;

export const FOLDER = 'folder';
/** Something may be there, and must be removed before the path is used. */
export const unknown = (): Copy => ({ content: '', stamp: '' });
/** A file is there, but not the one that was sent. */
export const altered = (): Copy => ({ content: 'file', stamp: '' });

export const isFile = (copy: Copy | undefined): boolean => copy?.content.startsWith('file') ?? false;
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
export async function matches(copy: Copy, path: string, stats: Stats | undefined, now: number): Promise<boolean> {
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

export const formatLedger = (ledger: Ledger): string => JSON.stringify([FORMAT, ...ledger]);

/** The ledger of the paths that are `present` on the host, given the text that the last build left there. */
export function parseLedger(text: string, present: readonly string[]): Ledger {
  let saved: Ledger = new Map();
  try {
    const [format, ...entries] = JSON.parse(text);
    if (format === FORMAT) saved = new Map(entries);
  } catch {
    // Absent or cut short: then nothing over there is trusted.
  }
  return new Map(present.map((path) => [path, saved.get(path) ?? unknown()]));
}
