import { accessSync, constants, readlinkSync, type Stats } from 'node:fs';
import { entriesOf, STATE_FOLDER, tryLstat } from '../../fs/operations.ts';
import { basename, dirname, join, resolve } from '../../os/paths.ts';
import { folderOf } from './manifest.ts';

const USER = process.getuid?.();

/** A scan of some local paths, with every folder and link on the way to them. */
export class LocalScan {
  /** Stats by real path, each folder before its contents. Undefined for what is absent or cannot be copied. */
  readonly found = new Map<string, Stats | undefined>();
  private readonly targets = new Map<string, string>([['/', '/']]);

  /** Scans a path, and returns it with the links among its parent folders resolved. */
  locate(path: string): string {
    const folder = folderOf(path);
    // Most paths are real already, and taking thousands of them apart costs more than their stats.
    const isReal = this.targets.get(folder) === folder && !/\/\.{0,2}$/.test(path);
    const here = isReal ? path : join(this.follow(dirname(path)), basename(path));
    if (here !== '/' && !this.found.has(here)) this.found.set(here, statReadable(here));
    return here;
  }

  /** Like `locate`, but also resolves the path itself if it is a link. */
  follow(path: string): string {
    let target = this.targets.get(path);
    if (target !== undefined) return target;
    target = this.locate(path);
    // The entry is set before following the link, so that a cycle of links ends.
    this.targets.set(path, target);
    if (this.found.get(target)?.isSymbolicLink()) target = this.follow(resolve(dirname(target), readlinkSync(target)));
    this.targets.set(path, target);
    return target;
  }

  /** Looks at a path and all that is under it, and returns their real paths. Links in it are not followed. */
  tree(path: string): string[] {
    const paths = [this.locate(path)];
    for (const folder of paths) {
      if (!this.found.get(folder)?.isDirectory()) continue;
      for (const { name } of entriesOf(folder)) if (name !== STATE_FOLDER) paths.push(this.locate(join(folder, name)));
    }
    return paths;
  }
}

/** An unreadable file is left out. If the command needs it, the command reports the error. */
export function statReadable(path: string): Stats | undefined {
  try {
    const stats = tryLstat(path);
    if (stats?.isFile() && !(stats.uid === USER && stats.mode & constants.S_IRUSR)) accessSync(path, constants.R_OK);
    return stats?.isFile() || stats?.isDirectory() || stats?.isSymbolicLink() ? stats : undefined;
  } catch {
    return undefined;
  }
}
