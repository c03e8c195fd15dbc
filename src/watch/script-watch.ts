import type { BuildError } from '../base/errors.ts';
import { clockTick } from '../fs/file.ts';
import { tryLstat } from '../fs/operations.ts';
import { isCurrent } from '../loader/compiled.ts';
import type { Script } from '../loader/load.ts';
import { dirname, resolve } from '../os/paths.ts';
import { type ChangeSet, isEditorFile } from './change-set.ts';
import { bearingOn } from './listings.ts';
import { ReadWatch } from './read-watch.ts';

/** Tells when a script must be evaluated again: its sources changed, or the answer to one of its `files()` did. */
export class ScriptWatch {
  readonly sources: ReadonlySet<string>;
  readonly reads: ReadWatch;
  private readonly loadedAt = Date.now();

  constructor(
    private readonly script: Script,
    /** Why it did not load, if it did not. */
    readonly error: BuildError | undefined,
    /**
     * When loading started. After a failed load, any file changed since then causes a retry. Undefined for a retry
     * that ran the script, so that a script which writes a file and throws does not loop.
     */
    private readonly begunAt: number | undefined,
  ) {
    this.sources = new Set(script.paths());
    this.reads = new ReadWatch(script);
  }

  knows(path: string): boolean {
    return this.sources.has(path) || this.reads.knows(path);
  }

  folders(): string[] {
    const { registry, place } = this.script;
    const { message = '', location = '' } = this.error ?? {};
    // An import that is not there yet.
    const missing = /resolve "(\.[^"]*)"/.exec(message)?.[1];
    const awaited = missing === undefined ? [] : [resolve(place.root, dirname(location), missing)];
    return [
      ...[...this.sources, ...awaited].map((path) => dirname(path)),
      ...this.reads.folders(),
      ...registry.listings.flatMap((listing) => [...listing.folders]),
    ];
  }

  /** The paths that outdate the evaluation, or undefined if it still holds. */
  changes(changes: ChangeSet): string[] | undefined {
    const { script, sources } = this;
    const edited = [...sources].filter((path) => changes.paths.has(path));
    const mayHaveChanged =
      edited.length > 0 || changes.everything || [...sources].some((path) => changes.folders.has(dirname(path)));
    if (mayHaveChanged && !isCurrent(script.place.root, script)) return edited;
    for (const listing of script.registry.listings) {
      const paths = bearingOn(listing, changes);
      if (paths.length > 0 && listing.refresh()) return paths.filter((path) => changes.paths.has(path));
    }
    if (!this.error) return undefined;
    // What a broken script lacks may be any file.
    return [...changes.paths.keys(), ...changes.folders].some((path) => this.changedSinceLoad(path)) ? [] : undefined;
  }

  private changedSinceLoad(path: string): boolean {
    const changedAt = isEditorFile(path) ? undefined : tryLstat(path)?.ctimeMs;
    if (changedAt === undefined) return false;
    // The clock that stamps files lags behind ours.
    return this.begunAt === undefined ? changedAt >= this.loadedAt : changedAt + clockTick(changedAt) >= this.begunAt;
  }
}
