import { type Dirent, lstatSync, statSync } from 'node:fs';
import type FastGlob from 'fast-glob';
import { BuildError } from '../base/errors.ts';
import { errorCode } from '../base/system-errors.ts';
import { dirname, isAbsolute, normalize, relative, resolve, withSlashes } from '../os/paths.ts';
import type { GitIgnores } from './git-ignores.ts';
import { entriesOf, STATE_FOLDER, tryRealpath, tryStat } from './operations.ts';
import { type PathStamp, stampHolds, stampOf } from './path-stamp.ts';
import { PatternReach } from './pattern-reach.ts';
import { type PlainPatterns, plainPatterns } from './plain-patterns.ts';
import { leadsBack } from './walk.ts';

export interface Patterns {
  readonly include: readonly string[];
  readonly exclude: readonly string[];
  readonly dot: boolean;
  readonly dir: string;
  /** Never false: records hold patterns as JSON, and those without the option must read as they always did. */
  readonly gitignore?: true;
}

/** Required on first use, and not imported, since `files()` cannot wait for a promise. */
export const fastGlob = (): typeof FastGlob => require('fast-glob');

export const asPlain = ({ include, exclude, dot }: Patterns): PlainPatterns | undefined =>
  dot ? plainPatterns(include, exclude) : undefined;

/** One look at the files that match some patterns. */
export class Scan {
  /** Sorted, and relative to `cwd` unless the pattern is absolute. */
  readonly paths: readonly string[];
  /** The absolute folders whose entries decide the answer. */
  readonly folders = new Set<string>();
  /** Of those folders and of the links in them, each from before it was read. */
  readonly stamps = new Map<string, PathStamp>();
  private members: Set<string> | undefined;

  constructor(
    private readonly cwd: string,
    private readonly patterns: Patterns,
    private readonly ignores: GitIgnores | undefined,
  ) {
    const plain = asPlain(patterns);
    this.paths = plain ? this.walk(plain, cwd, '', []).sort() : this.scan();
  }

  has(path: string): boolean {
    this.members ??= new Set(this.paths);
    return this.members.has(path);
  }

  /** Whether another scan would surely give the same. It costs one `stat` for each folder. */
  holds(): boolean {
    for (const [path, stamp] of this.stamps) if (!stampHolds(path, stamp)) return false;
    return true;
  }

  private stamped(path: string): string {
    if (!this.stamps.has(path)) this.stamps.set(path, stampOf(path));
    return path;
  }

  private walk(plain: PlainPatterns, folder: string, prefix: string, found: string[]): string[] {
    for (const entry of this.readFolder(folder)) {
      const path = prefix + entry.name;
      if (!plain.include.test(path) || plain.exclude.test(path)) continue;
      const absolute = folder.endsWith('/') ? folder + entry.name : `${folder}/${entry.name}`;
      const kind = entry.isSymbolicLink() ? tryStat(absolute) : entry;
      if (kind?.isFile() && !this.ignores?.has(absolute)) found.push(path);
      else if (kind?.isDirectory() && plain.isDeep) this.walk(plain, absolute, `${path}/`, found);
    }
    return found;
  }

  private scan(): string[] {
    const { include } = this.patterns;
    // fast-glob takes a backslash in `cwd` for a separator, so the paths that it derives from `cwd` are mapped back.
    const cwd = this.cwd.replaceAll('\\', '/');
    const fromCwd = (path: string): string => resolve(this.cwd, relative(cwd, path));
    const paths =
      cwd === withSlashes(this.cwd)
        ? this.match(include, cwd, resolve)
        : include.flatMap((pattern) => this.match([pattern], cwd, isAbsolute(pattern) ? resolve : fromCwd));
    const plain = paths.map((path) => (path.startsWith('.') || isAbsolute(path) ? normalize(path) : path));
    const unique = plain.sort().filter((path, index) => path !== plain[index - 1]);
    const { ignores } = this;
    return ignores ? unique.filter((path) => !ignores.has(resolve(this.cwd, path))) : unique;
  }

  /** Runs fast-glob through a file system adapter that records which folders it reads. */
  private match(patterns: readonly string[], cwd: string, toPath: (path: string) => string): string[] {
    const fs = {
      readdirSync: (path: string) => this.readFolder(toPath(path)),
      statSync: (path: string) => statSync(this.stamped(toPath(path))),
      lstatSync: (path: string) => {
        const file = toPath(path);
        this.folders.add(this.stamped(dirname(file)));
        try {
          return lstatSync(file);
        } catch (error) {
          this.failIfNeeded(error, file, (reach) => reach.matching(file));
          throw Object.assign(new Error(`${file} is left out`), { code: 'ENOENT' });
        }
      },
    } as unknown as FastGlob.FileSystemAdapter;
    const { exclude, dot } = this.patterns;
    return fastGlob().sync([...patterns], { cwd, ignore: [...exclude], dot, unique: false, fs });
  }

  /** fast-glob would follow a cycle of links until the system stops it, so such links are hidden from it. */
  private readFolder(folder: string): Dirent[] {
    if (this.ignores?.hasFolder(folder)) return [];
    return this.entriesOf(folder).filter((entry) => {
      if (entry.name === STATE_FOLDER) return false;
      const link = entry.isSymbolicLink() && `${folder}/${entry.name}`;
      try {
        if (!link || tryStat(this.stamped(link))?.isFile()) return true;
      } catch (error) {
        const path = `${folder}/${entry.name}`;
        this.failIfNeeded(error, path, (reach) => reach.matching(path) ?? reach.matchingUnder(path));
        return false;
      }
      const target = tryRealpath(link);
      const route: string[] = [];
      for (let dir = folder; this.folders.has(dir) && dir !== dirname(dir); dir = dirname(dir)) {
        route.push(tryRealpath(dir) ?? dir);
      }
      return target !== undefined && !leadsBack(target, route);
    });
  }

  private entriesOf(folder: string): Dirent[] {
    this.folders.add(withSlashes(this.stamped(folder)));
    try {
      return entriesOf(folder);
    } catch (error) {
      this.failIfNeeded(error, folder, (reach) => reach.matchingUnder(folder));
      this.folders.delete(withSlashes(folder));
      return [];
    }
  }

  /** Throws, unless permission was denied for a path that no pattern needs. fast-glob reads more than it must. */
  private failIfNeeded(error: unknown, path: string, needs: (reach: PatternReach) => string | undefined): void {
    if (errorCode(error) !== 'EACCES' && errorCode(error) !== 'EPERM') throw error;
    const { include, exclude, dot } = this.patterns;
    const expanded = (patterns: readonly string[]): string[] =>
      patterns.flatMap((pattern) => fastGlob().generateTasks(pattern)).flatMap((task) => task.positive);
    const pattern = needs(new PatternReach(this.cwd, expanded(include), expanded(exclude), dot));
    if (pattern === undefined) return;
    throw new BuildError(`cannot read ${path}, where "${pattern}" could match: permission denied`, {
      hints: ['check its owner and mode, or leave it out with the ignore option'],
      cause: error,
    });
  }
}
