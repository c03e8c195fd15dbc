import { dirname, join, resolve } from 'node:path';
import { type IgnoreRule, parseIgnoreRules } from './ignore-rules.ts';
import { tryLstat, tryRead } from './operations.ts';

interface Folder {
  readonly ignored: boolean;
  /** The rules that hold in it, the weakest first, each with the folder that it starts from. */
  readonly rules: readonly (readonly [base: string, IgnoreRule])[];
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
    return isIgnored(this.folder(dirname(path)), path, false);
  }

  private folder(path: string): Folder {
    let folder = this.folders.get(path);
    if (folder) return folder;
    const above = dirname(path) === path ? { ignored: false, rules: [] } : this.folder(dirname(path));
    const base = join(path, '/');
    const read = (file: string): Folder['rules'] => parseIgnoreRules(textOf(file)).map((rule) => [base, rule]);
    const git = gitFolderOf(path);
    const inherited = git ? [...read(this.globalFile), ...read(`${git}/info/exclude`)] : above.rules;
    const ignored = !`${this.root}/`.startsWith(base) && isIgnored(above, path, true);
    folder = { ignored, rules: ignored ? [] : [...inherited, ...read(`${base}.gitignore`)] };
    this.folders.set(path, folder);
    return folder;
  }
}

function isIgnored({ ignored, rules }: Folder, path: string, isFolder: boolean): boolean {
  if (ignored) return true;
  const last = rules.findLast(
    ([base, rule]) => (isFolder || !rule.foldersOnly) && rule.pattern.test(path.slice(base.length)),
  );
  return last !== undefined && !last[1].negated;
}

/** Where the repository whose top is `folder` keeps its settings. In a worktree or submodule, `.git` points there. */
function gitFolderOf(folder: string): string | undefined {
  const entry = join(folder, '.git');
  if (!tryLstat(entry)) return undefined;
  const own = resolve(folder, /^gitdir: (.*)/.exec(textOf(entry))?.[1] ?? '.git');
  return resolve(own, textOf(`${own}/commondir`).trim());
}

/** Git too goes on without a file that it may not read. */
function textOf(file: string): string {
  try {
    return tryRead(file)?.toString() ?? '';
  } catch {
    return '';
  }
}
