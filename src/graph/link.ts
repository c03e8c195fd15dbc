import { FOLDER } from '../fs/file.ts';
import type { Chain } from '../script/chain.ts';
import type { Graph } from './graph.ts';
import { isDeclaredBy } from './maps.ts';
import { type FileNode, GlobInput, type Input, NONE, nodeOf, type Task } from './model.ts';
import type { Selection } from './selection.ts';

/** What the last build knows that the script does not say. */
export interface BuildHistory {
  /** The files that the task turned out to read. */
  discovered(task: Task): readonly string[];
  /** Whether the output turned out to be a directory, or undefined if it was never made. */
  wasFolder(output: FileNode): boolean | undefined;
  /** Whether the files that the task is handed were edited in place. */
  sawEdit(task: Task): boolean;
}

/** For a selection that goes by the script alone. */
export const NO_HISTORY: BuildHistory = { discovered: () => NONE, wasFolder: () => undefined, sawEdit: () => false };

/** Works out what a task must wait for. Only selected tasks are linked, since this stats their sources. */
export class Linker {
  /** For each task, the dependencies that are only inferred. They give way if they close a cycle. */
  readonly inferred = new Map<Task, Set<Task>>();
  /** For each task, the last task that took it as a dependency: a set that costs nothing to clear. */
  private readonly takenBy: Int32Array;
  /** The discovered inputs that no task makes. Thousands of tasks may have each. */
  private readonly sources = new Set<string>();
  /** The outputs that may concern a glob, by its listing's identity. Hundreds of tasks may share one. */
  private readonly nearOutputs = new Map<object, readonly FileNode[]>();
  private task!: Task;
  /** Reused: an array that grew by `push` has room to spare, which adds up over many tasks. */
  private readonly deps: Task[] = [];
  /** While this is set, every dependency that is added counts as inferred. */
  private inferring = false;

  constructor(
    private readonly graph: Graph,
    private readonly history: BuildHistory,
    private readonly selection: Selection,
  ) {
    this.takenBy = new Int32Array(graph.tasks.length).fill(-1);
  }

  link(task: Task): readonly Task[] {
    const { graph, selection } = this;
    if (selection.has(task)) return selection.depsOf(task);
    this.task = task;

    this.linkReads(task);
    // A tool may empty its output directory, so what others put in there comes after it.
    for (const output of task.outputs) this.addInferredDep(graph.outputs.ownerOfFolder(output.folder));
    for (const listing of task.patterns)
      for (const base of listing.bases()) this.addInferredDep(graph.outputs.ownerOfFolder(graph.files.key(base)));
    // This task runs again whenever a step that edits its output must, which is known once that step's inputs are made.
    this.inferring = true;
    for (const editor of task.editors) if (this.history.sawEdit(editor)) this.linkReads(editor);
    this.inferring = false;
    selection.setDeps(task, this.deps.length === 0 ? NONE : this.deps.splice(0));
    return selection.depsOf(task);
  }

  private linkReads(task: Task): void {
    const { graph } = this;
    for (const named of task.named) this.addDep(named);
    if (task.chain.earlier) for (const chain of task.chain.earlier) this.addDep(graph.lastTask(chain), true);
    for (const source of task.members) this.linkSource(source);
    for (const step of task.steps) {
      for (const source of step.inputs) this.linkSource(source);
      for (const source of step.needs) this.linkSource(source);
      for (const call of step.calls) {
        const { file, providers } = graph.programs.lookUp(step, call);
        const producer = file && graph.outputs.producerOf(file);
        if (producer) this.addDep(producer);
        else if (!file?.exists) this.selection.withMissingInputs.add(task);
        for (const behind of (file && graph.programs.behind(file)) ?? NONE)
          this.addInferredDep(graph.outputs.producerOf(behind));
        for (const provider of providers) this.addInferredDep(provider);
      }
    }
    for (const name of this.history.discovered(task)) {
      if (this.sources.has(name)) continue;
      const producer = graph.outputs.producerOf(graph.files.get(name));
      if (producer) this.addInferredDep(producer);
      else this.sources.add(name);
    }
  }

  private linkSource(source: Input): void {
    if (source instanceof GlobInput) {
      return source.optional ? this.linkSource(source.optional) : this.linkGlob(source);
    }
    const file = nodeOf(source);
    if (!file) return;
    const { outputs, files } = this.graph;
    const producer = outputs.producerOf(file);
    if (producer) this.addDep(producer);
    else {
      const behind = outputs.producerThroughLinks(file);
      if (behind) {
        this.addDep(behind);
        const { indirectInputs } = this.selection;
        if (!indirectInputs.get(this.task)?.push(file)) indirectInputs.set(this.task, [file]);
      } else if (file.stat().size >= 0) return;
      else this.selection.withMissingInputs.add(this.task);
    }
    for (const inside of outputs.under(files.keyOf(file))) this.addInferredDep(inside.producer);
    for (const writer of outputs.patterns.writingIn(file.path))
      if (!comesLater(writer, this.task)) this.addInferredDep(writer);
  }

  private linkGlob(matcher: GlobInput): void {
    const { outputs, files } = this.graph;
    const { listing } = matcher;
    const declared = new Set<FileNode>();
    const keys = listing.bases().map((base) => files.key(base));
    for (const key of keys) this.addDep(outputs.ownerOfFolder(key));
    const near =
      this.nearOutputs.get(listing.identity) ??
      keys.flatMap((key) => outputs.under(key)).filter(({ path }) => listing.matches(path) || listing.reaches(path));
    this.nearOutputs.set(listing.identity, near);
    for (const output of near) {
      const producer = output.producer as Task;
      if (comesLater(producer, this.task)) continue;
      const folder = outputs.folders.has(output) || this.history.wasFolder(output);
      if (!folder && listing.matches(output.path)) {
        declared.add(output);
        this.addDep(producer);
      } else if (listing.reaches(output.path) && (folder ?? mayBeFolder(output))) this.addInferredDep(producer);
      // It was a directory last time, and may be a file now.
      else if (folder && !outputs.folders.has(output) && listing.matches(output.path)) this.addInferredDep(producer);
    }
    for (const writer of outputs.patterns.feeding(listing))
      if (!comesLater(writer, this.task)) this.addInferredDep(writer);
    this.selection.globs.set(matcher, { task: this.task, declared: [...declared] });
  }

  private addDep(other: Task | undefined, evenItself = false): void {
    if (this.inferring) return this.addInferredDep(other && comesLater(other, this.task) ? undefined : other);
    if (!other || (other === this.task && !evenItself)) return;
    this.inferred.get(this.task)?.delete(other);
    if (this.takenBy[other.index] !== this.task.index) this.add(other);
  }

  private addInferredDep(other: Task | undefined): void {
    if (!other || other === this.task || this.takenBy[other.index] === this.task.index) return;
    this.add(other);
    this.inferred.set(this.task, (this.inferred.get(this.task) ?? new Set<Task>()).add(other));
  }

  /** A file is finished only after the steps that may edit it in place, so its readers wait for those too. */
  private add(other: Task): void {
    this.takenBy[other.index] = this.task.index;
    this.deps.push(other);
    if (other.editors.length === 0 || other.chain === this.task.chain) return;
    const wanted =
      mayRunUnasked(this.graph, other) ||
      other.editors.some((editor) => this.history.sawEdit(editor)) ||
      this.selection.goals.includes(this.graph.lastTask(other.chain));
    if (wanted) this.addInferredDep(other.editors.at(-1));
  }
}

/**
 * Whether asking for a task's output may also run the steps that it is handed to. They may edit it, but they may as
 * well deploy it. So they run only if the script says that they edit, or if their chain is built by default anyway.
 */
export function mayRunUnasked(graph: Graph, { chain, editors }: Task): boolean {
  return editors.some((editor) => editor.steps.some((step) => step.inPlace)) || isBuiltByDefault(graph, chain);
}

/** Whether nothing in the script keeps a chain with an output out of a plain `tsbuild`. */
export function isBuiltByDefault(graph: Graph, chain: Chain): boolean {
  return chain.options.default ?? (chain.name === undefined || !graph.marksDefaults);
}

/** Whether `other` is the task itself or follows it in its chain or its map, which keeps its outputs out of the task's globs. */
export function comesLater(other: Task | undefined, task: Task): boolean {
  if (!other) return false;
  return other.chain === task.chain ? other.index >= task.index : isDeclaredBy(other.chain, task.chain);
}

/** A guess for an output that was never made: directories seldom have an extension. */
export function mayBeFolder(output: FileNode): boolean {
  return !/[^/]\.[A-Za-z]\w*$/.test(output.name) || output.stat().size === FOLDER;
}
