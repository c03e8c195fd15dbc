import { posix } from 'node:path';
import type * as GetTsconfig from 'get-tsconfig';
import { GitIgnores } from '../../../fs/git-ignores.ts';
import { binFolders } from '../../../fs/node-modules.ts';
import { tryRead, tryStat } from '../../../fs/operations.ts';
import type { CurrentScript } from '../../../index.ts';
import { type Json, parseJson, recordOf } from '../../../npm/formats.ts';
import { join, relative, resolve } from '../../../os/paths.ts';

const STRING_OR_COMMENT = /("(?:[^"\\]|\\.)*")|\/\/.*|\/\*[\s\S]*?\*\//g;
const STRING_OR_LAST_COMMA = /("(?:[^"\\]|\\.)*")|,(?=\s*[\]}])/g;
/** Keeps a string, and leaves blanks for anything else, so that an error names the right line and column. */
const blank = (match: string, text: string | undefined): string => text ?? match.replace(/./g, ' ');

/** The project's files, as `--init` finds them. Paths start at the root. */
export class Tree implements CurrentScript {
  private readonly ignores: GitIgnores;

  constructor(readonly root: string) {
    this.ignores = new GitIgnores(root);
  }

  read = (path: string): string | undefined =>
    this.has(path) ? tryRead(resolve(this.root, path))?.toString() : undefined;
  has = (path: string): boolean => tryStat(resolve(this.root, path))?.isFile() ?? false;
  atEnd(): void {}

  exists = (path: string): boolean => tryStat(resolve(this.root, path)) !== undefined;
  isInstalled = (program: string): boolean => binFolders(this.root).some((bin) => tryStat(join(bin, program)));

  /** A folder's path ends with a slash. It counts as ignored too if all in it is, as with `dist/*`. */
  isIgnored(path: string): boolean {
    return this.ignores.has(join(this.root, path.endsWith('/') ? `${path}any` : path));
  }

  /** The files that git tracks at or under a path. */
  trackedIn(path: string): string[] {
    const name = posix.join(path, '.').replace(/\/$/, '');
    const beside = this.tracked(posix.dirname(name)).includes(posix.basename(name)) ? [name] : [];
    return [...beside, ...this.tracked(name).map((each) => posix.join(name, each))];
  }

  tracked(folder: string): string[] {
    const path = resolve(this.root, folder);
    return this.ignores.trackedUnder(path).map((file) => relative(path, file));
  }

  /** A JSON file that may hold comments and trailing commas. */
  json(path: string): Json | undefined {
    const text = this.read(path)?.replace(STRING_OR_COMMENT, blank).replace(STRING_OR_LAST_COMMA, blank);
    return text === undefined ? undefined : parseJson(path, text);
  }

  /** A tsconfig with what it extends or, if that is not installed yet, without. */
  tsconfig(path: string): Json {
    const { parseTsconfig }: typeof GetTsconfig = require('get-tsconfig');
    try {
      return recordOf(parseTsconfig(resolve(this.root, path)));
    } catch {
      return this.json(path) ?? {};
    }
  }

  /** Whether a file of this name in the root would change what tsc writes for a tsconfig, or make it fail. */
  compiles(path: string, name: string): boolean {
    const { createFilesMatcher, parseTsconfig }: typeof GetTsconfig = require('get-tsconfig');
    const file = resolve(this.root, path);
    try {
      const config = parseTsconfig(file);
      const { rootDir, outDir, noEmit } = config.compilerOptions ?? {};
      if (!rootDir && (!outDir || noEmit)) return false;
      return createFilesMatcher({ path: file, config })(resolve(this.root, name)) !== undefined;
    } catch {
      // The tsconfig is missing, or extends one that is not installed yet.
      return false;
    }
  }

  /** The tsconfig files that this one references. */
  references(path: string): string[] {
    const paths = [this.tsconfig(path).references ?? []].flat().map((each) => String(recordOf(each).path));
    return paths.map((each) => posix.join(path, '..', each, each.endsWith('.json') ? '' : 'tsconfig.json'));
  }
}
