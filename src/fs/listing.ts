import type FastGlob from 'fast-glob';
import type Micromatch from 'micromatch';
import { isAbsolute, relative, resolve } from '../os/paths.ts';
import type { GitIgnores } from './git-ignores.ts';
import { asPlain, fastGlob, type Patterns, Scan } from './scan.ts';

export type { Patterns };

/** Tests a file, given by its path from `cwd` and by its absolute path. */
type Matcher = (path: string, absolute: string) => boolean;

/** What a listing and its copies work out only once. */
interface Shared {
  tasks?: FastGlob.Task[];
  bases?: string[];
  tests?: { include: Matcher[]; exclude: Matcher[]; folders: Matcher[] };
  latest?: Scan;
  /** Whether `latest` was made or checked in the present run of synchronous code, during which no step can end. */
  justChecked?: boolean;
}

const micromatch = (): typeof Micromatch => require('micromatch');
const NO_FOLDERS: ReadonlySet<string> = new Set();

/** The files that match some patterns in one folder, and the folders that were read to find out. */
export class Listing {
  private scan: Scan | undefined;
  private readonly ignores: GitIgnores | undefined;

  constructor(
    /** Absolute. */
    readonly cwd: string,
    readonly patterns: Patterns,
    /** The rules for patterns with `gitignore`. */
    ignores?: GitIgnores,
    private readonly shared: Shared = {},
  ) {
    this.ignores = patterns.gitignore && ignores;
    // The rules from above are read now, so that a watcher knows their files before the first scan.
    this.ignores?.hasFolder(cwd);
  }

  /** A listing that shares this one's scans. It keeps its own last answer, which a watcher compares changes with. */
  copy(): Listing {
    return new Listing(this.cwd, this.patterns, this.ignores, this.shared);
  }

  /** Sorted, and relative to `cwd` unless the pattern is absolute. */
  get paths(): readonly string[] {
    return (this.scan ?? this.scanAgain()).paths;
  }

  /** The absolute folders whose entries decide the answer. */
  get folders(): ReadonlySet<string> {
    return this.scan?.folders ?? NO_FOLDERS;
  }

  /** The scan behind the last answer, if there has been one. */
  get lastScan(): Scan | undefined {
    return this.scan;
  }

  /** Matches again, and says whether the answer changed. */
  refresh(): boolean {
    const before = this.scan?.paths;
    const now = this.scanAgain().paths;
    return before?.length !== now.length || before.some((path, index) => path !== now[index]);
  }

  /** Brings the answer up to date, with a scan only if a folder has changed since the last scan of any copy. */
  update(): void {
    const { shared } = this;
    if (!shared.justChecked) {
      if (!shared.latest?.holds()) this.scanAgain();
      shared.justChecked = true;
      queueMicrotask(() => {
        shared.justChecked = false;
      });
    }
    this.scan = shared.latest;
  }

  /** Whether the last answer has the file at this absolute path. */
  includes(absolute: string): boolean {
    const scan = this.scan ?? this.scanAgain();
    return scan.has(relative(this.cwd, absolute)) || scan.has(absolute);
  }

  /** The absolute folders that all matches lie under. */
  bases(): readonly string[] {
    this.shared.bases ??= asPlain(this.patterns) ? [this.cwd] : this.tasks().map(({ base }) => resolve(this.cwd, base));
    return this.shared.bases;
  }

  /** The same for a listing and all its copies. */
  get identity(): object {
    return this.shared;
  }

  /** Whether a file at this absolute path would match. It need not exist. */
  matches(absolute: string): boolean {
    const { include, exclude } = this.compile();
    return this.test(include, absolute) && !this.test(exclude, absolute) && !this.ignores?.has(absolute);
  }

  /** Whether a folder at this absolute path could hold a match. */
  reaches(absolute: string): boolean {
    const { folders, exclude } = this.compile();
    return this.test(folders, absolute) && !this.test(exclude, absolute) && !this.ignores?.hasFolder(absolute);
  }

  private test(matchers: readonly Matcher[], absolute: string): boolean {
    const inside = absolute.startsWith(`${this.cwd}/`);
    const path = inside ? absolute.slice(this.cwd.length + 1) : relative(this.cwd, absolute);
    return matchers.some((matches) => matches(path, absolute));
  }

  private tasks(): FastGlob.Task[] {
    this.shared.tasks ??= fastGlob().generateTasks([...this.patterns.include]);
    return this.shared.tasks;
  }

  /** Compiles the patterns with micromatch, which fast-glob also uses, so that both agree. */
  private compile(): NonNullable<Shared['tests']> {
    if (this.shared.tests) return this.shared.tests;
    const plain = asPlain(this.patterns);
    if (plain) {
      const include = [(path: string) => plain.include.test(path)];
      this.shared.tests = {
        include,
        exclude: [(path) => plain.exclude.test(path)],
        folders: plain.isDeep ? include : [],
      };
      return this.shared.tests;
    }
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
    this.shared.tests = {
      include: include.map((pattern) => compile(pattern)),
      exclude: exclude.flatMap((pattern) => [compile(pattern, true), compile(`${pattern}/**`, true)]),
      folders: prefixes.filter((pattern) => pattern !== '').map((pattern) => compile(pattern)),
    };
    return this.shared.tests;
  }

  private scanAgain(): Scan {
    this.scan = this.shared.latest = new Scan(this.cwd, this.patterns, this.ignores);
    return this.scan;
  }
}
