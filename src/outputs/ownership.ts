import { FOLDER, SPECIAL } from '../fs/file.ts';
import { isNodeModules } from '../fs/node-modules.ts';
import { tryLstat } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import { type FileNode, GlobInput, nodeOf, productsOf, sourcesOf, type Task } from '../graph/model.ts';
import type { ToolState } from '../plan/tool-state.ts';
import { matchesOf, membersOf } from './members.ts';
import type { RecordedFile } from './recorded.ts';

export const isAtOrUnder = (file: FileNode, places: readonly FileNode[]): boolean =>
  places.some((place) => file === place || file.path.startsWith(`${place.path}/`));

/** A text that differs once the file is written. A link counts as itself. */
function versionOf(file: FileNode): string {
  const link = file.stat().symlink ? tryLstat(file.path) : undefined;
  return link ? `link ${link.ino} ${link.ctimeMs}` : `${file.size} ${file.mtime} ${file.settledIdentity}`;
}

/** Tells a task's files from other people's, by what stood at its outputs when it started. It changes nothing on disk. */
export class Ownership {
  /** The version of everything at or under the outputs that the run has not written. */
  readonly before = new Map<FileNode, string>();
  /** The outputs that are `node_modules` folders, which only a package manager empties. */
  readonly installed: readonly FileNode[];

  constructor(
    private readonly graph: Graph,
    private readonly task: Task,
    readonly state: ToolState,
    /** What the last record says of the files. */
    readonly recorded: Map<FileNode, RecordedFile>,
    /** State and outputs are left in place for the tool to go on from. */
    readonly resumed: boolean,
    /** The recorded files may be the only copy, since their sources were consumed or are out of reach. */
    readonly isOnlyCopy: boolean,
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
    return !this.before.has(file) || this.recorded.get(file)?.isFixed === false;
  }

  /** Whether a file that stood there at the start may never be deleted outright. */
  isUsers(file: FileNode): boolean {
    return this.isOnlyCopy || this.recorded.get(file)?.isUsers !== false;
  }

  /** Whether the file lies in an output folder, which a success replaces as a whole. */
  isInFolder(file: FileNode): boolean {
    return !file.producer && isAtOrUnder(file, this.task.outputs);
  }

  /** Whether the run finds the file where the last one left it: for its state, for `keepOutput`, or in `node_modules`. */
  staysInPlace(file: FileNode): boolean {
    if (this.resumed || isAtOrUnder(file, this.installed)) return true;
    if (!this.task.keepsOutput) return false;
    const steps = this.task.steps.filter((step) => step.spec.options.keepOutput === true);
    const outputs = steps.flatMap(productsOf).flatMap((product) => nodeOf(product) ?? []);
    return isAtOrUnder(file, outputs) || steps.some((step) => step.patterns.some((each) => each.matches(file.path)));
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
    return state.places.length > 0 ? members.filter((file) => !state.covers(file)) : members;
  }

  /** The task's declared inputs, which are sources even if they lie among its outputs. */
  inputs(): Set<FileNode | undefined> {
    const inputs = this.task.steps.flatMap(sourcesOf);
    return new Set(inputs.flatMap((input) => (input instanceof GlobInput ? input.matched : input)).map(nodeOf));
  }
}
