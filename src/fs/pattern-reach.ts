import type Micromatch from 'micromatch';
import { isAbsolute, relative, resolve } from '../os/paths.ts';

const micromatch = (): typeof Micromatch => require('micromatch');

/** Says which pattern, if any, depends on a path that cannot be read. The patterns' braces are expanded already. */
export class PatternReach {
  constructor(
    private readonly cwd: string,
    private readonly include: readonly string[],
    private readonly exclude: readonly string[],
    private readonly dot: boolean,
  ) {}

  /** The first pattern that a file at this absolute path would match. */
  matching(path: string): string | undefined {
    if (this.exclude.some((pattern) => this.fits(path, pattern, true, (glob) => [glob]))) return undefined;
    return this.include.find((pattern) => this.fits(path, pattern, this.dot, (glob) => [glob]));
  }

  /** The first pattern that could match something under a folder at this absolute path. */
  matchingUnder(path: string): string | undefined {
    if (this.exclude.some((pattern) => this.fits(path, pattern, true, wholeFolders))) return undefined;
    return this.include.find((pattern) => this.fits(path, pattern, this.dot, leadingFolders));
  }

  /** Whether the path lies under the pattern's literal base, and matches a variant of its wildcard part from there. */
  private fits(path: string, pattern: string, dot: boolean, variants: (glob: string) => string[]): boolean {
    const { glob } = micromatch().scan(pattern);
    const { base } = micromatch().scan(pattern, { unescape: true });
    const rest = relative(resolve(this.cwd, base), path);
    if (rest === '..' || rest.startsWith('../') || isAbsolute(rest)) return false;
    return variants(glob).some((each) =>
      each === '' || rest === '' ? each === rest : micromatch().isMatch(rest, each, { dot, posix: true }),
    );
  }
}

/** The patterns of the folders that a match passes through. `''` is the folder that it starts from. */
function leadingFolders(glob: string): string[] {
  if (glob === '') return [];
  // A group that holds a slash cannot be cut at the slashes.
  if (/\([^)]*\//.test(glob)) return ['', '**'];
  const parts = glob.split('/');
  return [...parts.map((_, index) => parts.slice(0, index).join('/')), ...(parts.at(-1) === '**' ? [glob] : [])];
}

/** The patterns of the folders of which everything matches. */
function wholeFolders(glob: string): string[] {
  if (glob === '') return ['', '**'];
  const found = /^(?:(.*)\/)?\*\*(?:\/\*)?$/.exec(glob);
  if (!found) return [];
  return found[1] === undefined ? ['', '**'] : [found[1], `${found[1]}/**`];
}
