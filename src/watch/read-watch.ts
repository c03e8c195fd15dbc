import { observe, type PathObservation } from '../fs/observation.ts';
import { stampHolds } from '../fs/path-stamp.ts';
import type { Script } from '../loader/load.ts';
import { dirname } from '../os/paths.ts';
import { type ChangeSet, isEditorFile } from './change-set.ts';

/** Follows the files and folders that a script read by itself, and the rules for `gitignore`. */
export class ReadWatch {
  readonly paths: ReadonlySet<string>;
  /** The latest look at each, where there has been one since the script's. */
  private readonly latest = new Map<PathObservation, PathObservation>();

  constructor(private readonly script: Script) {
    this.paths = new Set(script.observations.paths.map(({ path }) => path));
  }

  knows(path: string): boolean {
    return this.paths.has(path) || this.script.registry.ignores.files.has(path);
  }

  /** A file outside the root is left to the periodic look, or a search upwards would have every folder up to / watched. */
  folders(): string[] {
    const { observations, registry, place } = this.script;
    return [
      ...observations.paths.flatMap(({ path, question }) => (question === 'entries' ? path : [])),
      ...[...this.paths].filter((path) => path.startsWith(`${place.root}/`)).map((path) => dirname(path)),
      ...[...registry.ignores.files.keys()].map((path) => dirname(path)),
    ];
  }

  /** The paths that give another answer than at the last look: of all, or of those that `changes` may concern. */
  takeChanged(changes?: ChangeSet): string[] {
    const { observations, registry } = this.script;
    const stirred = new Set(
      changes ? [...changes.folders, ...[...changes.paths.keys()].map((path) => dirname(path))] : [],
    );
    const changed = new Set<string>();
    for (const first of [...observations.paths, ...registry.ignores.files.values()]) {
      const before = this.latest.get(first) ?? first;
      const { path, question, stamp } = before;
      if ((changes && !changes.mayConcern(path) && !stirred.has(path)) || stampHolds(path, stamp)) continue;
      const now = observe(path, question);
      this.latest.set(first, now);
      if (textOf(now) !== textOf(before)) changed.add(path);
    }
    return [...changed];
  }
}

function textOf({ answer }: PathObservation): string {
  return JSON.stringify(Array.isArray(answer) ? answer.filter((name) => !isEditorFile(name)) : answer);
}

/** How often in a row a path that changed during the build has the script evaluated again. */
const MOST_FOR_OUTPUT = 2;
/** Higher, since it may be the user who keeps saving it. */
const MOST_FOR_OTHER = 8;

/** Stops a build that changes what its script reads from having it evaluated for ever. */
export class ReloadGuard {
  private readonly counts = new Map<string, number>();

  /** Counts a change at the path, and says whether to evaluate the script for it. */
  allows(path: string, isOutput: boolean): boolean {
    const count = (this.counts.get(path) ?? 0) + 1;
    this.counts.set(path, count);
    return count <= (isOutput ? MOST_FOR_OUTPUT : MOST_FOR_OTHER);
  }

  reset(): void {
    this.counts.clear();
  }
}
