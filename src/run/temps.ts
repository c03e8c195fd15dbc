import { mkdirSync } from 'node:fs';
import { File } from '../fs/file.ts';
import type { FileTable } from '../fs/file-table.ts';
import { entriesOf, removeTree, STATE_FOLDER } from '../fs/operations.ts';
import { type TempPath, tempName } from '../graph/invocation.ts';
import { type FileRef, nodeOf, TempFile } from '../graph/model.ts';
import { resolve } from '../os/paths.ts';
import type { Displaced } from '../outputs/trash.ts';
import type { Journal } from '../state/journal.ts';

/** One job's temporary files. They get a folder of their own, so that their names are the same in every build. */
export class Temps {
  private folder: string | undefined;

  constructor(
    private readonly files: FileTable,
    private readonly journal: Journal,
  ) {}

  get used(): boolean {
    return this.folder !== undefined;
  }

  readonly path: TempPath = (name) => {
    if (this.folder === undefined) {
      const fresh = this.journal.freshPath();
      mkdirSync(fresh, { recursive: true });
      this.folder = this.files.key(fresh);
    }
    return `${this.folder}/${name}`;
  };

  /** The path for a line that the user may paste later, when the job's own folder is gone. */
  readonly lastingPath: TempPath = (name) => (this.journal.recoverable ? `${STATE_FOLDER}/${name}` : this.path(name));

  /** Where a file is, be it temporary or not. */
  absolute(file: FileRef): string {
    return file instanceof TempFile
      ? resolve(this.files.root, this.path(tempName(file)))
      : (nodeOf(file)?.path as string);
  }

  /** Those that are there, each under its own name. */
  standing(): Displaced[] {
    const folder = this.folder === undefined ? undefined : resolve(this.files.root, this.folder);
    return folder ? entriesOf(folder).map(({ name }) => [new File(name, `${folder}/`, '')]) : [];
  }

  remove(): void {
    try {
      if (this.folder !== undefined) removeTree(resolve(this.files.root, this.folder));
    } catch {
      // The journal's whole folder goes when the build ends.
    }
  }
}
