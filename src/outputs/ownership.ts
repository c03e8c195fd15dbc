import { FOLDER, SPECIAL } from '../fs/file.ts';
import { isNodeModules } from '../fs/node-modules.ts';
import { tryLstat } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import { type FileNode, GlobInput, nodeOf, productsOf, sourcesOf, type Task } from '../graph/model.ts';
import type { ToolState } from '../plan/tool-state.ts';
import { matchesOf, membersOf } from './members.ts';

export const isAtOrUnder = (file: FileNode, places: readonly FileNode[]): boolean =>
  places.some((place) => file === place || file.path.startsWith(`${place.path}/`));

/** A text that differs once the file is written. A link counts as itself. */
function versionOf(file: FileNode): string {
  const link = file.stat().symlink ? tryLstat(file.path) : undefined;
  return link ? `link ${link.ino} ${link.ctimeMs}` : `${file.size} ${file.mtime} ${file.settledIdentity}`;
}

/** Tells a task's files from other people's, by what stood at its outputs when it started. It changes nothing on disk. */
export class Ownership {
  /** The version of everything that stood at or under the outputs when the task started. */
  readonly before = new Map<FileNode, string>();
  /** The files of `before` that the task made in an earlier run. */
  readonly kept = new Set<FileNode>();
  /** The files that the last record has as preexisting. */
  preexisting = new Set<FileNode>();
  /** The tools' state. Undefined until the run has begun. */
  state: ToolState | undefined;
  /** State and outputs were left in place for the tool to go on from. */
  resumed = false;
  /** The outputs that are `node_modules` folders, which only a package manager empties. */
  readonly installed: readonly FileNode[];

  constructor(
    private readonly graph: Graph,
    private readonly task: Task,
  ) {
    this.installed = task.outputs.filter((file) => isNodeModules(file.name));
  }

  note(file: FileNode): void {
    this.before.set(file, versionOf(file));
  }

  hasChanged(file: FileNode): boolean {
    return this.before.get(file) !== versionOf(file);
  }

  /** Whether the task made the file, in this run or an earlier one. */
  isOwn(file: FileNode): boolean {
    return !this.before.has(file) || this.kept.has(file);
  }

  /** Whether the file is never cleared before a run: it is in `node_modules`, or its step has `keepOutput`. */
  isPersistent(file: FileNode): boolean {
    if (isAtOrUnder(file, this.installed)) return true;
    const steps = this.task.steps.filter((step) => step.spec.options.keepOutput === true);
    const outputs = steps.flatMap(productsOf).flatMap((product) => nodeOf(product) ?? []);
    return isAtOrUnder(file, outputs) || steps.some((step) => step.patterns.some((each) => each.matches(file.path)));
  }

  /** Whether this run finds the file where the last run left it. */
  staysInPlace(file: FileNode): boolean {
    return this.resumed || this.isPersistent(file);
  }

  /** Whether the output is a device, or a link to a folder, that the user put there and the task has not changed. */
  isUserProvided(output: FileNode): boolean {
    if (this.isOwn(output)) return false;
    return output.stat().size === (output.symlink ? FOLDER : SPECIAL) && !this.hasChanged(output);
  }

  /** Everything in the output directories or matching the output patterns, less state. All are stat'ed afresh. */
  members(refusesOverlap = true): FileNode[] {
    const { graph, task, state } = this;
    const folders = task.outputs.filter(
      (output) => output.invalidate().stat().size === FOLDER && (!output.symlink || this.isUserProvided(output)),
    );
    const members = [...folders.flatMap((each) => membersOf(graph, each)), ...matchesOf(graph, task, refusesOverlap)];
    return state?.places.length ? members.filter((file) => !state.covers(file)) : members;
  }

  /** The members that count as the task's work. A change to one that the task reads is an edit, and does not count. */
  written(): FileNode[] {
    const members = this.members();
    const inputs = members.length > 0 && this.before.size > 0 ? this.task.steps.flatMap(sourcesOf) : [];
    const read = new Set(inputs.flatMap((input) => (input instanceof GlobInput ? input.matched : input)).map(nodeOf));
    const isStillTracked = (file: FileNode): boolean => this.preexisting.has(file) && this.staysInPlace(file);
    return members.filter(
      (file) => this.isOwn(file) || isStillTracked(file) || (this.hasChanged(file) && !read.has(file)),
    );
  }

  /** Whether a run that did not finish may have left the file incomplete, and it is the task's to remove. */
  isPartial(file: FileNode): boolean {
    if (isAtOrUnder(file, this.installed)) return false;
    if (!this.before.has(file) || this.state?.covers(file)) return true;
    return this.kept.has(file) && (this.hasChanged(file) || (this.resumed && !this.isPersistent(file)));
  }
}
