import { type File, FOLDER } from './file.ts';
import type { FileTable } from './file-table.ts';
import { entriesOf, STATE_FOLDER, tryRealpath } from './operations.ts';

export interface WalkOptions<Producer> {
  /** Goes through links to folders, each real folder once along any path. */
  readonly followLinks: boolean;
  /** Leaves out a file, or a folder with all that is in it. */
  readonly skip?: (file: File<Producer>) => boolean;
}

/** Everything under a folder, in a fixed order, each folder ahead of what it holds. */
export function walk<Producer>(
  table: FileTable<Producer>,
  folder: File<Producer>,
  options: WalkOptions<Producer>,
): File<Producer>[] {
  const found: File<Producer>[] = [];
  const visit = (dir: File<Producer>, real: string, above: readonly string[]): void => {
    for (const entry of entriesOf(dir.path)) {
      if (entry.name === STATE_FOLDER) continue;
      const file = table.child(dir, entry.name);
      if (options.skip?.(file)) continue;
      found.push(file);
      if (entry.isDirectory()) visit(file, `${real}/${entry.name}`, above);
      else if (options.followLinks && entry.isSymbolicLink() && file.stat().size === FOLDER) {
        const target = tryRealpath(file.path);
        const route = [...above, real];
        if (target && !leadsBack(target, route)) visit(file, target, route);
      }
    }
  };
  visit(folder, options.followLinks ? (tryRealpath(folder.path) ?? folder.path) : folder.path, []);
  return found;
}

/** Whether a link to the real folder `target` leads to one of the folders on the way to it, or above one. */
export function leadsBack(target: string, route: readonly string[]): boolean {
  const prefix = target.endsWith('/') ? target : `${target}/`;
  return route.some((folder) => `${folder}/`.startsWith(prefix));
}
