import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { removeTree, STATE_FOLDER } from '../fs/operations.ts';
import { type TempPath, tempName } from '../graph/invocation.ts';
import { type FileRef, nodeOf, TempFile } from '../graph/model.ts';
import type { Scope } from './scope.ts';

/** One job's temporary files: a folder of its own, so that their names are the same in every build. */
export class Temps {
  private folder: string | undefined;

  constructor(private readonly scope: Scope) {}

  get used(): boolean {
    return this.folder !== undefined;
  }

  readonly path: TempPath = (name) => {
    const { journal, graph } = this.scope;
    if (this.folder === undefined) {
      const fresh = journal.freshPath();
      mkdirSync(fresh, { recursive: true });
      this.folder = graph.files.key(fresh);
    }
    return `${this.folder}/${name}`;
  };

  /** For a line to be pasted, when the job's own folder is gone. */
  readonly lastingPath: TempPath = (name) =>
    this.scope.context.crashLog ? `${STATE_FOLDER}/${name}` : this.path(name);

  absolute(place: FileRef): string {
    if (place instanceof TempFile) return resolve(this.scope.graph.root, this.path(tempName(place)));
    return nodeOf(place)?.path as string;
  }

  remove(): void {
    if (this.folder !== undefined) removeTree(resolve(this.scope.graph.root, this.folder));
  }
}
