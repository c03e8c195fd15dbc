import {
  BOOLEAN,
  checkOptions,
  checkValue,
  FUNCTION,
  isListOf,
  isPath,
  isText,
  PATH,
  type Rule,
  show,
} from '../base/check.ts';
import { ScriptError } from '../base/errors.ts';
import { captureSite, type Site } from '../base/site.ts';
import { GitIgnores } from '../fs/git-ignores.ts';
import { Listing, type Patterns } from '../fs/listing.ts';
import { patternWithSlashes, resolve } from '../os/paths.ts';
import { currentRegistry } from './registry.ts';

/** The options of `files` and `glob`. */
export interface MatchOptions {
  /** Patterns to leave out, like patterns that start with `!`. */
  readonly ignore?: string | readonly string[] | undefined;
  /** Lets wildcards match names that start with a dot. */
  readonly dot?: boolean | undefined;
  /** The folder that the patterns start from, taken literally. */
  readonly dir?: string | undefined;
  /** Leaves out what the `.gitignore` files match and git does not track, outputs of chains included. It needs no git and no repository. */
  readonly gitignore?: boolean | undefined;
}

const PATTERNS: Rule = ['a pattern or an array of patterns', (value) => isPath(value) || isListOf(value, isPath)];

function checkPatterns(owner: string, patterns: string | readonly string[], given: MatchOptions): Patterns {
  checkValue(`the first argument of ${owner}`, patterns, PATTERNS);
  const options = checkOptions(owner, given, { ignore: PATTERNS, dot: BOOLEAN, dir: PATH, gitignore: BOOLEAN });
  const all = [patterns].flat().map(patternWithSlashes);
  const negated = (pattern: string): boolean => pattern.startsWith('!') && !pattern.startsWith('!(');
  return {
    include: all.filter((pattern) => !negated(pattern)),
    exclude: [
      ...all.filter(negated).map((pattern) => pattern.slice(1)),
      ...[options.ignore ?? []].flat().map(patternWithSlashes),
    ],
    dot: options.dot ?? false,
    dir: options.dir ?? '',
    ...(options.gitignore && { gitignore: true }),
  };
}

/** The sorted paths of the files that match now, relative to the root (or to the `dir` option), to map over. */
export function files(patterns: string | readonly string[], options: MatchOptions = {}): string[] {
  const checked = checkPatterns('files()', patterns, options);
  const registry = currentRegistry();
  const root = registry?.root ?? resolve();
  const listing = new Listing(resolve(root, checked.dir), checked, registry?.ignores ?? new GitIgnores(root));
  const known = registry?.recall?.files(registry.listings.length, listing);
  registry?.listings.push(listing);
  return [...(known ?? listing.paths)];
}

/** Files that are matched when a step is about to run, made by `glob`. */
export class Glob {
  /** Keeps other objects from passing for a glob in the type checker. */
  declare private readonly brand: 'glob';

  /** @internal */
  readonly patterns: Patterns;

  /** @internal */
  constructor(patterns: Patterns) {
    this.patterns = patterns;
  }

  /**
   * `files().map` for files that the build makes. Once their producers have finished, `fn` declares chains for each
   * match. The value stands for what `fn` returns, wherever files are taken and in `.after()`.
   */
  map(fn: (path: string) => unknown): Mapped {
    checkValue('the argument of glob().map()', fn, FUNCTION);
    const registry = currentRegistry();
    const mapped = new Mapped(this.patterns, fn, registry?.site ?? captureSite(this.map));
    if (!registry || registry.closed) {
      throw new ScriptError('glob().map() can only be called while a build script is evaluated', {
        hints: ['look for a missing await; with execute(), run the generator first and then use files()'],
      });
    }
    registry.maps.push(mapped);
    return mapped;
  }
}

/** The chains that `glob().map()` declares during the build. */
export class Mapped {
  /** Keeps other objects from passing for a map in the type checker. */
  declare private readonly brand: 'mapped';

  /** @internal */
  constructor(
    /** @internal */
    readonly patterns: Patterns,
    /** @internal */
    readonly fn: (path: string) => unknown,
    /** @internal */
    readonly site: Site,
  ) {}
}

// Scripts are not type-checked when they run, so using a glob as an array gets an error of its own.
for (const name of ['map', 'flatMap', 'filter', 'forEach', Symbol.iterator]) {
  Object.defineProperty(Mapped.prototype, name, {
    value() {
      throw new ScriptError('the value of glob().map() is not an array: its chains are declared during the build', {
        hints: ['pass it as it is to .from(), needs or .after()'],
      });
    },
  });
  if (name === 'map') continue;
  Object.defineProperty(Glob.prototype, name, {
    value() {
      throw new ScriptError('a glob() is not an array: it is matched only when its step is about to run', {
        hints: ['use files() for the paths that match now, or glob().map() to declare a chain for each match'],
      });
    },
  });
}

/** Files that are matched when the step is about to run, after the chains whose outputs match have finished. */
export function glob(patterns: string | readonly string[], options: MatchOptions = {}): Glob {
  return new Glob(checkPatterns('glob()', patterns, options));
}

/** A temporary file, made by `temp`. */
export class Temp {
  /** @internal */
  constructor(
    /** How its name ends. */
    readonly suffix: string,
  ) {}
}

/** A fresh temporary file, removed when the chain ends. A later step of the chain can name the same value. */
export function temp(suffix = ''): Temp {
  if (isText(suffix) && !/[/\\]/.test(suffix)) return new Temp(suffix);
  throw new ScriptError(`temp() takes the end of a file name, such as '.txt', not ${show(suffix)}`);
}

/** A file that may be absent, made by `optional`. */
export class Optional {
  /** Keeps other objects from passing for an optional file in the type checker. */
  declare private readonly brand: 'optional';
  /** @internal */
  readonly path: string;

  /** @internal */
  constructor(path: string) {
    this.path = path;
  }
}

/**
 * As an input: a file that counts whether it is there or not, and reaches the command only if it is.
 * In `makes`: an output that the step may leave unwritten.
 */
export function optional(path: string): Optional {
  checkValue('the argument of optional()', path, PATH);
  return new Optional(path);
}
