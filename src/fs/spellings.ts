import { isAbsolute } from '../os/paths.ts';
import type { Fold } from './folding.ts';
import { tryStat } from './operations.ts';

/** The leading parts of a pattern that hold no wildcard. */
const LITERAL_START = /^[^*?[\]{}()!\\]+(?=\/|$)/;

/**
 * On a file system that ignores case or Unicode's forms: chooses one spelling for each file and folder, which is the
 * first that it is given. Paths are normalized, and relative to the root or absolute.
 */
export class Spellings {
  /** For each path that the script spells in several ways: those that were not chosen. */
  readonly others = new Map<string, Set<string>>();
  /** By folded path. */
  private readonly ofScript = new Map<string, string>();
  private later: Map<string, string> | undefined;
  private readonly devices = new Map<string, number | undefined>();

  constructor(
    private readonly root: string,
    readonly fold: Fold,
  ) {
    this.choose(root);
  }

  choose(path: string): string {
    const slash = path.lastIndexOf('/');
    const folder = path.slice(0, Math.max(slash, 0));
    // A file outside the root may be on a file system of another kind.
    const folds = !isAbsolute(path) || this.deviceOf(folder) === this.deviceOf(this.root);
    const folded = this.fold(path);
    let chosen = folds ? (this.ofScript.get(folded) ?? this.later?.get(folded)) : undefined;
    if (chosen === undefined) {
      chosen = slash > 0 ? this.choose(folder) + path.slice(slash) : path;
      if (folds) (this.later ?? this.ofScript).set(folded, chosen);
    }
    if (chosen !== path && !this.later)
      this.others.set(chosen, (this.others.get(chosen) ?? new Set<string>()).add(path));
    return chosen;
  }

  /** All that has been chosen so far is the script's spelling, which holds whatever the disk has. */
  endScript(): void {
    this.later ??= new Map();
  }

  /** A relative path from a listing, with the script's spelling for the parts that the script names. */
  asListed(path: string): string {
    const slash = path.lastIndexOf('/');
    const named = this.ofScript.get(this.fold(path));
    return named ?? (slash > 0 ? this.asListed(path.slice(0, slash)) + path.slice(slash) : path);
  }

  /** Passes the start of a pattern, up to its first wildcard, through `respell`, unless that names another place. */
  inPattern(pattern: string, respell: (path: string) => string): string {
    return pattern.replace(LITERAL_START, (start) => {
      const parts = start.split('/');
      // `./` and `../` have no spelling, and a key lacks them.
      const named = parts.splice(parts.findLastIndex((part) => /^\.{0,2}$/.test(part)) + 1);
      const respelt = named.length > 0 ? respell(start).split('/').slice(-named.length) : [];
      return this.fold(respelt.join('/')) === this.fold(named.join('/')) ? [...parts, ...respelt].join('/') : start;
    });
  }

  /** That of the nearest folder that exists. */
  private deviceOf(folder: string): number | undefined {
    if (this.devices.has(folder)) return this.devices.get(folder);
    let device: number | undefined;
    try {
      device = tryStat(`${folder}/`)?.dev;
    } catch {
      // A folder above it cannot be entered.
    }
    if (folder.includes('/')) device ??= this.deviceOf(folder.slice(0, folder.lastIndexOf('/')));
    this.devices.set(folder, device);
    return device;
  }
}
