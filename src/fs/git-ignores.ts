import { dirname, join, resolve } from 'node:path';
import ignore, { type Ignore } from 'ignore';
import { IGNORES_CASE } from '../os/platform.ts';
import { tryLstat, tryRead } from './operations.ts';

/** Git ignores case where the file system usually does. */
const OPTIONS = { ignorecase: IGNORES_CASE, allowRelativePaths: true };

interface Folder {
  readonly ignored: boolean;
  /** The rule files that apply in the folder, weakest first, each with the folder that its patterns start from. */
  readonly rules: readonly (readonly [base: string, Ignore])[];
}

/** Which files git's rules ignore. It needs no git and no repository, and reads each file of rules once. */
export class GitIgnores {
  private readonly folders = new Map<string, Folder>();

  /** The root itself never counts as ignored. `globalFile` holds the user's rules for all repositories. */
  constructor(
    private readonly root: string,
    private readonly globalFile: string,
  ) {}

  /** Whether the file at this absolute path is ignored, itself or with a folder above it. */
  has(path: string): boolean {
    return isIgnored(this.folder(dirname(path)), path);
  }

  private folder(path: string): Folder {
    let folder = this.folders.get(path);
    if (folder) return folder;
    const above = dirname(path) === path ? { ignored: false, rules: [] } : this.folder(dirname(path));
    const base = join(path, '/');
    const read = (file: string): Folder['rules'] => {
      const text = textOf(file);
      return text === '' ? [] : [[base, ignore(OPTIONS).add(text)]];
    };
    const git = gitFolderOf(path);
    const inherited = git
      ? [...read(this.globalFile), ...read(`${git}/info/exclude`)]
      : above.rules.map((each) => including(base, each));
    const ignored = !`${this.root}/`.startsWith(base) && isIgnored(above, base);
    folder = { ignored, rules: ignored ? [] : [...inherited, ...read(`${base}.gitignore`)] };
    this.folders.set(path, folder);
    return folder;
  }
}

/** A folder's path ends with a slash. */
function isIgnored({ ignored, rules }: Folder, path: string): boolean {
  if (ignored) return true;
  const results = rules.map(([base, matcher]) => matcher.test(path.slice(base.length)));
  return results.findLast((result) => result.ignored || result.unignored)?.ignored ?? false;
}

/** Adds an exception for a folder that a stronger file took back in. `ignore` would else ignore all that is under it. */
function including(folder: string, [base, matcher]: Folder['rules'][number]): Folder['rules'][number] {
  const path = folder.slice(base.length);
  if (!matcher.ignores(path)) return [base, matcher];
  return [base, ignore(OPTIONS).add([matcher, `!/${path.replace(/[\\*?[]/g, '\\$&')}`])];
}

/** Where the repository whose top is `folder` keeps its settings. In a worktree or submodule, `.git` points there. */
function gitFolderOf(folder: string): string | undefined {
  const entry = join(folder, '.git');
  if (!tryLstat(entry)) return undefined;
  const own = resolve(folder, /^gitdir: (.*)/.exec(textOf(entry))?.[1] ?? '.git');
  return resolve(own, textOf(`${own}/commondir`).trim());
}

/** Treats a file that cannot be read as empty, as git does. */
function textOf(file: string): string {
  try {
    return tryRead(file)?.toString() ?? '';
  } catch {
    return '';
  }
}
