import type { File } from '../fs/file.ts';
import { type FileTable, parentName } from '../fs/file-table.ts';
import type { Listing } from '../fs/listing.ts';
import { NONE, type Task } from './model.ts';

interface OutputPattern {
  readonly listing: Listing;
  readonly task: Task;
}

/** The patterns of `makes: glob()`, and which task owns a file by them. */
export class OutputPatterns {
  /** By the key of each folder that a pattern starts from. */
  private readonly byBase = new Map<string, OutputPattern[]>();

  constructor(
    private readonly files: FileTable<Task>,
    /** Is told the key of each base folder. */
    private readonly onBase: (key: string) => void,
  ) {}

  declare(listing: Listing, task: Task): void {
    for (const base of listing.bases()) {
      const key = this.files.key(base);
      this.byBase.set(key, [...(this.byBase.get(key) ?? []), { listing, task }]);
      this.onBase(key);
    }
  }

  /** The tasks with a pattern that matches the file. More than one is a mistake in the script. */
  ownersOf(file: File): readonly Task[] {
    if (this.byBase.size === 0) return NONE;
    const owners = new Set<Task>();
    for (let folder = file.folder, below = ''; folder !== below; below = folder, folder = parentName(folder)) {
      for (const { listing, task } of this.byBase.get(folder) ?? NONE) if (listing.matches(file.path)) owners.add(task);
    }
    return [...owners];
  }

  /** The tasks that may write into the folder at this absolute path, at any depth. */
  writingIn(folder: string): Task[] {
    return this.near(folder).map(({ task }) => task);
  }

  /** The tasks that may write a file which an input's pattern matches. */
  feeding(input: Listing): Task[] {
    const near = input.bases().flatMap((base) => this.near(base, (deeper) => input.reaches(deeper)));
    return near.filter(({ listing }) => mayEndAlike(listing, input)).map(({ task }) => task);
  }

  private near(folder: string, entersBase = (_base: string): boolean => true): OutputPattern[] {
    const found: OutputPattern[] = [];
    const wanted = folder.replace(/\/\.$/, '');
    for (const [key, patterns] of this.byBase) {
      const base = key === '.' ? this.files.root : this.files.get(key).path;
      if (base === wanted || (base.startsWith(`${wanted}/`) && entersBase(base))) found.push(...patterns);
      else if (wanted.startsWith(`${base}/`)) found.push(...patterns.filter(({ listing }) => listing.reaches(wanted)));
    }
    return found;
  }
}

/** False if no name can match both, going by the plain text that their patterns end in, such as `.js` and `.css`. */
function mayEndAlike(a: Listing, b: Listing): boolean {
  const endings = ({ patterns }: Listing): string[] => patterns.include.map((each) => /[\w.-]*$/.exec(each)?.[0] ?? '');
  return endings(a).some((one) => endings(b).some((other) => one.endsWith(other) || other.endsWith(one)));
}
