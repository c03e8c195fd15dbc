import { dirname } from 'node:path';
import type { Listing } from '../fs/listing.ts';
import { tryStat } from '../fs/operations.ts';
import { type ChangeSet, isEditorFile } from './change-set.ts';

/** The hinted paths that may change what a listing matches. Asking is far cheaper than matching again. */
export function bearingOn(listing: Listing, hints: ChangeSet): string[] {
  const { folders } = listing;
  const found = hints.everything ? [listing.cwd] : [...hints.folders].filter((folder) => folders.has(folder));
  for (const [path, moved] of hints.paths) {
    if (!moved || !folders.has(dirname(path))) continue;
    const stats = tryStat(path);
    const listed = listing.includes(path);
    const matches = stats?.isFile() === true && !isEditorFile(path) && listing.matches(path);
    if (stats?.isDirectory() ? listed || listing.reaches(path) : matches ? !listed : listed && !stats?.isFile())
      found.push(path);
  }
  return found;
}
