import { STATE_FOLDER, tryRead, writeAtomically } from '../fs/operations.ts';

/** Smaller peaks are not kept, so most builds have no such file. */
const LEAST_BYTES = 32 * 1024 * 1024;

/** Each task's peak memory in its last run, in bytes by id. It is JSON in `.tsbuild/memory`, and losing it costs nothing else. */
export class PeakMemory {
  private readonly path: string | undefined;
  private known: Map<string, number> | undefined;
  private changed = false;

  constructor(root: string | undefined) {
    this.path = root && `${root}/${STATE_FOLDER}/memory`;
  }

  get(id: string): number {
    return Number(this.all().get(id)) || 0;
  }

  set(id: string, bytes: number): void {
    if (bytes >= LEAST_BYTES) this.all().set(id, bytes);
    else if (!this.all().delete(id)) return;
    this.changed = true;
  }

  /** Saves the peaks of the tasks that `isKept` accepts. */
  save(isKept: (id: string) => boolean): void {
    if (!this.changed || !this.path) return;
    this.changed = false;
    try {
      writeAtomically(this.path, JSON.stringify([...this.all()].filter(([id]) => isKept(id))));
    } catch {
      // Whatever is wrong with the folder, the records have run into it too.
    }
  }

  private all(): Map<string, number> {
    try {
      this.known ??= new Map(JSON.parse(String((this.path && tryRead(this.path)) ?? '[]')));
    } catch {
      this.known = new Map();
    }
    return this.known;
  }
}
