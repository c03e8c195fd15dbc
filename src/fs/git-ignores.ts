import type { Ignore } from 'ignore';
import { dirname, join, resolve } from '../os/paths.ts';
import { IGNORES_CASE } from '../os/platform.ts';
import { TrackedFiles } from './git-index.ts';
import { observe, type PathObservation } from './observation.ts';
import { tryLstat, tryRead } from './operations.ts';

/** Git ignores case where the file system usually does. */
const OPTIONS = { ignorecase: IGNORES_CASE, allowRelativePaths: true };

// Required on first use, and not imported, since most builds have no use for it.
const newMatcher = (): Ignore => require('ignore')(OPTIONS);

interface Folder {
  readonly ignored: boolean;
  /** The files that the repository around it tracks, read on first use. */
  readonly tracked: (() => TrackedFiles) | undefined;
  /** The rule files that apply in the folder, weakest first, each with the folder that its patterns start from. */
  readonly rules: readonly (readonly [base: string, Ignore])[];
}

const NO_RULES: Folder = { ignored: false, tracked: undefined, rules: [] };

/** Which files git ignores: those that its rules match, and that it does not track. It needs no git and no repository, and reads each file of rules once. */
export class GitIgnores {
  /** Each index and file of rules that has been looked for, by absolute path. */
  readonly files = new Map<string, PathObservation>();
  /** Each `.git` that has been looked for. Its content is asked for, since a file of that name points to the repository. */
  readonly repositories: PathObservation[] = [];
  private readonly folders = new Map<string, Folder>();

  /**
   * The root itself never counts as ignored. `globalFile` holds the user's rules for all repositories.
   * Without one, only the project's own rules count: those above the root must be of a repository that takes it in.
   */
  constructor(
    private readonly root: string,
    private readonly globalFile?: string,
  ) {}

  /** Whether the file at this absolute path is ignored, itself or with a folder above it. */
  has(path: string): boolean {
    const folder = this.folder(dirname(path));
    return isIgnored(folder, path) && !folder.tracked?.().has(path);
  }

  /** Whether the folder at this absolute path is ignored, itself or with a folder above it. */
  hasFolder(path: string): boolean {
    return this.folder(path).ignored && this.trackedUnder(path).length === 0;
  }

  /** The absolute paths of the files that git tracks under the folder at this absolute path. */
  trackedUnder(path: string): string[] {
    return this.folder(path).tracked?.().under(path) ?? [];
  }

  private folder(path: string): Folder {
    let folder = this.folders.get(path);
    if (!folder) {
      folder = this.enter(path, dirname(path) === path ? NO_RULES : this.folder(dirname(path)));
      this.folders.set(path, folder);
    }
    return folder;
  }

  private enter(path: string, above: Folder): Folder {
    const base = join(path, '/');
    const holdsRoot = join(this.root, '/').startsWith(base);
    const ignored = isIgnored(above, base);
    if (ignored && !holdsRoot) return { ...NO_RULES, ignored, tracked: above.tracked };
    const ownOnly = this.globalFile === undefined;
    const outer = ignored && ownOnly ? NO_RULES : above;
    const git = this.gitFolderOf(path);
    const tracked = git ? this.indexOf(base, git.own) : outer.tracked;
    if (ownOnly && holdsRoot && !tracked && path !== this.root) return NO_RULES;
    const inherited = git
      ? [this.globalFile ?? [], `${git.common}/info/exclude`].flat().flatMap((file) => this.read(file, base))
      : outer.rules.map((each) => including(base, each));
    return { ignored: false, tracked, rules: [...inherited, ...this.read(`${base}.gitignore`, base)] };
  }

  /** Where the repository whose top is `folder` keeps its index and its settings. In a worktree or submodule, `.git` points there. */
  private gitFolderOf(folder: string): { own: string; common: string } | undefined {
    const path = join(folder, '.git');
    const exists = tryLstat(path) !== undefined;
    this.repositories.push(
      exists ? observe(path, 'content') : { path, question: 'content', stamp: 'absent', answer: null },
    );
    if (!exists) return undefined;
    const own = resolve(folder, /^gitdir: (.*)/.exec(textOf(path))?.[1] ?? '.git');
    return { own, common: resolve(own, textOf(`${own}/commondir`).trim()) };
  }

  private indexOf(top: string, git: string): () => TrackedFiles {
    const index = join(git, 'index');
    let tracked: TrackedFiles | undefined;
    return () => {
      if (!tracked) this.files.set(index, observe(index, 'tracked'));
      tracked ??= new TrackedFiles(top, index);
      return tracked;
    };
  }

  private read(file: string, base: string): Folder['rules'] {
    const observation = observe(file, 'content');
    this.files.set(file, observation);
    const text = observation.answer === null ? '' : textOf(file);
    return text === '' ? [] : [[base, newMatcher().add(text)]];
  }
}

/** A folder's path ends with a slash. */
function isIgnored({ ignored, rules }: Folder, path: string): boolean {
  if (ignored || /\/\.git\/?$/.test(path)) return true;
  const results = rules.map(([base, matcher]) => matcher.test(path.slice(base.length)));
  return results.findLast((result) => result.ignored || result.unignored)?.ignored ?? false;
}

/** Adds an exception for a folder that a stronger file took back in. `ignore` would else ignore all that is under it. */
function including(folder: string, [base, matcher]: Folder['rules'][number]): Folder['rules'][number] {
  const path = folder.slice(base.length);
  if (!matcher.ignores(path)) return [base, matcher];
  return [base, newMatcher().add([matcher, `!/${path.replace(/[\\*?[]/g, '\\$&')}`])];
}

/** Treats a file that cannot be read as empty, as git does. */
function textOf(file: string): string {
  try {
    return tryRead(file)?.toString() ?? '';
  } catch {
    return '';
  }
}
