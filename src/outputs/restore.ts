import { chmodSync, constants, mkdirSync, symlinkSync } from 'node:fs';
import { moveFile, removeFile, tryLstat, tryStat } from '../fs/operations.ts';
import type { FileNode } from '../graph/model.ts';
import { dirname } from '../os/paths.ts';
import type { Journal } from '../state/journal.ts';

/** An output to write at the path `segments` below `base`. `source` is the file to copy, or a link's target. */
interface CachedOutput {
  readonly kind: 'folder' | 'file' | 'link';
  readonly base: FileNode;
  readonly segments: readonly string[];
  readonly mode: number;
  readonly source: string;
}

/**
 * Writes outputs from the cache, and returns false if something is in the way. A file is overwritten, as the command
 * would, but nothing is deleted, no link in an output directory is followed, and `unowned` folders keep their modes.
 */
export async function writeOutputs(
  outputs: readonly CachedOutput[],
  unowned: readonly FileNode[],
  journal: Journal,
  cancelled: () => boolean,
): Promise<boolean> {
  // Links come last, so that nothing can be written through them.
  const inOrder = ['folder', 'file', 'link'].flatMap((kind) => outputs.filter((output) => output.kind === kind));
  const folderModes: [path: string, mode: number][] = [];
  for (const { kind, base, segments, mode, source } of inOrder) {
    const path = [base.path, ...segments].join('/');
    if (cancelled() || !makeParents(base.path, segments)) return false;
    const existing = tryLstat(path);
    if (kind === 'folder') {
      // The declared directory may be the user's own link to another disk.
      if (existing && !(segments.length === 0 ? tryStat(path) : existing)?.isDirectory()) return false;
      if (!existing) mkdirSync(path);
      if (!existing || (segments.length === 0 && !unowned.includes(base))) folderModes.push([path, mode]);
    } else if (existing && (kind === 'link' || !existing.isFile())) return false;
    else if (kind === 'link') symlinkSync(source, path);
    else await copyInto(source, journal.freshPath(), path, mode);
  }
  for (const [path, mode] of folderModes.reverse()) {
    // The set-group-id bit comes from the parent folder, and stays.
    const current = tryStat(path)?.mode ?? mode;
    if ((current & 0o777) !== mode) chmodSync(path, (current & 0o7000) | mode);
  }
  return true;
}

/** Makes the folders between a declared output and one of its members. */
function makeParents(base: string, segments: readonly string[]): boolean {
  let folder = segments.length === 0 ? dirname(base) : base;
  if (!tryLstat(folder)) mkdirSync(folder, { recursive: true });
  for (const segment of segments.slice(0, -1)) {
    folder = `${folder}/${segment}`;
    const existing = tryLstat(folder);
    if (!existing) mkdirSync(folder);
    else if (!existing.isDirectory()) return false;
  }
  return true;
}

/** Makes a copy or a reflink, never a hard link, so that editing the file cannot change the cache. */
async function copyInto(source: string, temp: string, path: string, mode: number): Promise<void> {
  try {
    await process.getBuiltinModule('node:fs/promises').copyFile(source, temp, constants.COPYFILE_FICLONE);
    chmodSync(temp, mode);
    moveFile(temp, path);
  } catch (error) {
    removeFile(temp);
    throw error;
  }
}
