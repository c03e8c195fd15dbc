import { type FileNode, type GlobInput, NONE, type Task } from './model.ts';

/** The tasks that some targets need, and what each waits for. One graph can have many selections. */
export class Selection {
  /** Each after its dependencies, but for those that are discovered while it is built. */
  tasks: readonly Task[] = NONE;
  /** For each task, 1 if it counts as done from the start: it is up to date with all that it depends on, or `--only` leaves it out. */
  upToDate: Uint8Array | undefined;
  /** The tasks with an input or a program that was not there when they were selected. */
  readonly withMissingInputs = new Set<Task>();
  /** The inputs that lead to generated files through links. They must be stat'ed again once those are made. */
  readonly indirectInputs = new Map<Task, FileNode[]>();
  /** For each glob: the task that reads it, and the declared outputs that match, whether they exist yet or not. */
  readonly globs = new Map<GlobInput, { readonly task: Task; readonly declared: readonly FileNode[] }>();
  /** For each task, the paths that its arguments spell. Those that are files count as its inputs. */
  private readonly words = new Map<Task, readonly FileNode[]>();
  private deferred: { readonly known: ReadonlySet<Task>; readonly findRest: () => void } | undefined;
  private readonly deps: (readonly Task[] | undefined)[];

  constructor(
    readonly goals: readonly Task[],
    /** All the tasks of the graph. */
    readonly all: readonly Task[],
  ) {
    this.deps = new Array(all.length);
  }

  has(task: Task): boolean {
    return this.deps[task.index] !== undefined;
  }

  /** All that must finish before the task starts. */
  depsOf(task: Task): readonly Task[] {
    return this.deps[task.index] ?? NONE;
  }

  setDeps(task: Task, deps: readonly Task[]): void {
    this.deps[task.index] = deps;
  }

  /** The dependencies as they are now, by task index. */
  copyDeps(): readonly (readonly Task[] | undefined)[] {
    return this.deps.slice();
  }

  wordsOf(task: Task): readonly FileNode[] | undefined {
    return (this.deferred?.known.has(task) ? this.words : this.allWords()).get(task);
  }

  allWords(): ReadonlyMap<Task, readonly FileNode[]> {
    const { deferred } = this;
    this.deferred = undefined;
    deferred?.findRest();
    return this.words;
  }

  setWords(task: Task, words: readonly FileNode[]): void {
    this.words.set(task, words);
  }

  /** Has `findRest` called before the words of any task but the `known` ones are first given out. */
  deferWords(known: readonly Task[], findRest: () => void): void {
    this.deferred = { known: new Set(known), findRest };
  }

  /** Takes over some tasks of another selection. They come in order, and need only each other and those selected here. */
  extend(other: Selection, tasks: readonly Task[]): void {
    const added = new Set(tasks);
    this.tasks = [...this.tasks, ...tasks];
    for (const task of tasks) this.setDeps(task, other.depsOf(task));
    for (const [task, files] of other.indirectInputs) if (added.has(task)) this.indirectInputs.set(task, files);
    for (const [task, files] of other.allWords()) if (added.has(task)) this.words.set(task, files);
    for (const [glob, entry] of other.globs) if (added.has(entry.task)) this.globs.set(glob, entry);
  }

  /** The task's dependencies, theirs, and so on. */
  allDepsOf(task: Task): Set<Task> {
    const found = new Set(this.depsOf(task));
    for (const each of found) for (const dep of this.depsOf(each)) found.add(dep);
    return found;
  }
}
