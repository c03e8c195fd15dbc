import { isSpeltOtherwise } from '../fs/folding.ts';
import type { Listing } from '../fs/listing.ts';
import { tryStat } from '../fs/operations.ts';
import { dirname } from '../os/paths.ts';
import { type ChangeSet, isEditorFile } from './change-set.ts';

/** The changed paths that may change what a listing matches. Asking is far cheaper than matching again. */
export function bearingOn(listing: Listing, changes: ChangeSet): string[] {
  const { folders } = listing;
  const found = changes.everything ? [listing.cwd] : [...changes.folders].filter((folder) => folders.has(folder));
  for (const [path, moved] of changes.paths) {
    if (!moved || !folders.has(dirname(path))) continue;
    const listed = listing.includes(path);
    const stats = listed && isSpeltOtherwise(path) ? undefined : tryStat(path);
    const matches = stats?.isFile() === true && !isEditorFile(path) && listing.matches(path);
    if (stats?.isDirectory() ? listed || listing.reaches(path) : matches ? !listed : listed && !stats?.isFile())
      found.push(path);
  }
  return found;
}
