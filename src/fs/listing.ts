import { type Dirent, lstatSync, statSync } from 'node:fs';
import { dirname, isAbsolute, normalize, relative, resolve } from 'node:path';
import type FastGlob from 'fast-glob';
import type Micromatch from 'micromatch';
import { BuildError } from '../base/errors.ts';
import { errorCode } from '../base/system-errors.ts';
import { withSlashes } from './file-table.ts';
import { entriesOf, STATE_FOLDER, tryRealpath, tryStat } from './operations.ts';
import { PatternReach } from './pattern-reach.ts';
import { leadsBack } from './walk.ts';

export interface Patterns {
  readonly include: readonly string[];
  readonly exclude: readonly string[];
  readonly dot: boolean;
  readonly dir: string;
}

/** Tests a file, given by its path from `cwd` and by its absolute path. */
type Matcher = (path: string, absolute: string) => boolean;

// Required on first use, and not imported, since `files()` cannot wait for a promise.
const fastGlob = (): typeof FastGlob => require('fast-glob');
const micromatch = (): typeof Micromatch => require('micromatch');

/** The files that match some patterns in one folder, and the folders that were read to find out. */
export class Listing {
  private found: readonly string[] | undefined;
  private members: Set<string> | undefined;
  private read = new Set<string>();
  private tests: { include: Matcher[]; exclude: Matcher[]; folders: Matcher[] } | undefined;

  constructor(
    /** Absolute. */
    readonly cwd: string,
    readonly patterns: Patterns,
  ) {}

  /** Sorted, and relative to `cwd` unless the pattern is absolute. */
  get paths(): readonly string[] {
    this.found ??= this.scan();
    return this.found;
  }

  /** The absolute folders whose entries decide the answer. */
  get folders(): ReadonlySet<string> {
    return this.read;
  }

  /** Matches again, and says whether the answer changed. */
  refresh(): boolean {
    const before = this.found;
    const now = this.scan();
    this.found = now;
    this.members = undefined;
    return before?.length !== now.length || before.some((path, index) => path !== now[index]);
  }

  /** Whether the last answer has the file at this absolute path. */
  includes(absolute: string): boolean {
    this.members ??= new Set(this.paths);
    return this.members.has(withSlashes(relative(this.cwd, absolute))) || this.members.has(absolute);
  }

  /** The absolute folders that all matches lie under. */
  bases(): string[] {
    return this.tasks().map((task) => withSlashes(resolve(this.cwd, task.base)));
  }

  /** Whether a file at this absolute path would match. It need not exist. */
  matches(absolute: string): boolean {
    const { include, exclude } = this.compile();
    return this.test(include, absolute) && !this.test(exclude, absolute);
  }

  /** Whether a folder at this absolute path could hold a match. */
  reaches(absolute: string): boolean {
    const { folders, exclude } = this.compile();
    return this.test(folders, absolute) && !this.test(exclude, absolute);
  }

  private test(matchers: readonly Matcher[], absolute: string): boolean {
    const inside = absolute.startsWith(`${this.cwd}/`);
    const path = inside ? absolute.slice(this.cwd.length + 1) : withSlashes(relative(this.cwd, absolute));
    return matchers.some((matches) => matches(path, absolute));
  }

  private tasks(): FastGlob.Task[] {
    return fastGlob().generateTasks([...this.patterns.include]);
  }

  /** Compiles the patterns with micromatch, which fast-glob also uses, so that both agree. */
  private compile(): NonNullable<Listing['tests']> {
    if (this.tests) return this.tests;
    const { dot, exclude } = this.patterns;
    const compile = (pattern: string, dots = dot): Matcher => {
      const regex = micromatch().makeRe(pattern, { dot: dots, posix: true });
      return isAbsolute(pattern) ? (_, absolute) => regex.test(absolute) : (path) => regex.test(path);
    };
    const include = this.tasks().flatMap((task) => task.positive);
    const prefixes = include.flatMap((pattern) => {
      const parts = pattern.split('/');
      const deep = parts.at(-1) === '**' ? [pattern] : [];
      return [...deep, ...parts.slice(1).map((_, index) => parts.slice(0, index + 1).join('/'))];
    });
    this.tests = {
      include: include.map((pattern) => compile(pattern)),
      exclude: exclude.flatMap((pattern) => [compile(pattern, true), compile(`${pattern}/**`, true)]),
      folders: prefixes.filter((pattern) => pattern !== '').map((pattern) => compile(pattern)),
    };
    return this.tests;
  }

  private scan(): string[] {
    const { include } = this.patterns;
    this.read = new Set();
    // fast-glob takes a backslash in `cwd` for a separator, so the paths that it derives from `cwd` are mapped back.
    const cwd = this.cwd.replaceAll('\\', '/');
    const fromCwd = (path: string): string => resolve(this.cwd, relative(cwd, path));
    const paths =
      cwd === withSlashes(this.cwd)
        ? this.match(include, cwd, resolve)
        : include.flatMap((pattern) => this.match([pattern], cwd, isAbsolute(pattern) ? resolve : fromCwd));
    const plain = paths.map((path) => (path.startsWith('.') || isAbsolute(path) ? withSlashes(normalize(path)) : path));
    return plain.sort().filter((path, index) => path !== plain[index - 1]);
  }

  /** Runs fast-glob through a file system adapter that records which folders it reads. */
  private match(patterns: readonly string[], cwd: string, toPath: (path: string) => string): string[] {
    const fs = {
      readdirSync: (path: string) => this.readFolder(toPath(path)),
      statSync: (path: string) => statSync(toPath(path)),
      lstatSync: (path: string) => {
        const file = toPath(path);
        this.read.add(dirname(file));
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
    return this.entriesOf(folder).filter((entry) => {
      if (entry.name === STATE_FOLDER) return false;
      const link = entry.isSymbolicLink() && `${folder}/${entry.name}`;
      try {
        if (!link || tryStat(link)?.isFile()) return true;
      } catch (error) {
        const path = `${folder}/${entry.name}`;
        this.failIfNeeded(error, path, (reach) => reach.matching(path) ?? reach.matchingUnder(path));
        return false;
      }
      const target = tryRealpath(link);
      const route: string[] = [];
      for (let dir = folder; this.read.has(dir) && dir !== dirname(dir); dir = dirname(dir)) {
        route.push(tryRealpath(dir) ?? dir);
      }
      return target !== undefined && !leadsBack(target, route);
    });
  }

  private entriesOf(folder: string): Dirent[] {
    this.read.add(withSlashes(folder));
    try {
      return entriesOf(folder);
    } catch (error) {
      this.failIfNeeded(error, folder, (reach) => reach.matchingUnder(folder));
      this.read.delete(withSlashes(folder));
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
