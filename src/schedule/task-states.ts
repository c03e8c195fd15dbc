import { type Lists, listOf } from '../base/lists.ts';
import { NONE, type Task } from '../graph/model.ts';
import type { Selection } from '../graph/selection.ts';

/** Where a task stands. One whose dependency failed just stays waiting. */
export const State = { unselected: 0, waiting: 1, queued: 2, running: 3, done: 4, failed: 5 } as const;
export type State = (typeof State)[keyof typeof State];

/** The state of every selected task, and which of them are ready to be planned. */
export class TaskStates {
  /** The steps of all selected tasks, and of those that are not done. */
  total: number;
  unfinished: number;
  private readonly states: Uint8Array;
  /** How many of a task's dependencies are not done. */
  private readonly pending: Int32Array;
  /** The dependents of each task. Those that start as done are left out until a task is invalidated. */
  private edges: Lists;
  private lacksEdges: boolean;
  /** The selection's dependencies from before the build added any. */
  private readonly initial: readonly (readonly Task[] | undefined)[];
  private readonly tasks: readonly Task[];
  /** The dependents that were added during the build. */
  private readonly lateEdges = new Map<Task, Task[]>();
  private readonly ready: Task[] = [];
  private readonly all: readonly Task[];
  private taken = 0;

  constructor(selection: Selection) {
    const { all, tasks, upToDate } = selection;
    this.all = all;
    this.tasks = tasks;
    this.initial = selection.copyDeps();
    this.states = new Uint8Array(all.length);
    this.pending = new Int32Array(all.length);
    const waiting: Task[] = [];
    this.total = this.unfinished = 0;
    for (let i = 0; i < tasks.length; i++) {
      const task = tasks[i] as Task;
      this.total += task.stepCount;
      if (upToDate?.[task.index]) this.states[task.index] = State.done;
      else waiting.push(task);
    }
    for (const task of waiting) {
      this.unfinished += task.stepCount;
      for (const dep of selection.depsOf(task)) if (!upToDate?.[dep.index]) (this.pending[task.index] as number)++;
      this.set(task, State.waiting);
    }
    this.edges = this.edgesTo(waiting);
    this.lacksEdges = waiting.length < tasks.length;
  }

  state(task: Task): State {
    return this.states[task.index] as State;
  }

  /** Whether all its dependencies are done. */
  isReady(task: Task): boolean {
    return this.pending[task.index] === 0;
  }

  /** Whether `task` depends, however indirectly, on `other`, which is not done. */
  awaits(task: Task, other: Task): boolean {
    if (this.isReady(task)) return false;
    const reached = new Set([other]);
    for (const each of reached) for (const dependent of this.dependents(each)) reached.add(dependent);
    return task !== other && reached.has(task);
  }

  dependents(task: Task): Task[] {
    const found = [...(this.lateEdges.get(task) ?? NONE)];
    for (const index of listOf(this.edges, task.index)) found.push(this.all[index] as Task);
    return found;
  }

  /** Selects one more task, after its dependencies. */
  add(task: Task, deps: readonly Task[]): void {
    this.total += task.stepCount;
    this.unfinished += task.stepCount;
    for (const dep of deps) this.addDependency(task, dep);
    this.set(task, State.waiting);
  }

  /** Has a task that is not done wait for one more. */
  addDependency(task: Task, dep: Task): void {
    if (!this.lateEdges.get(dep)?.push(task)) this.lateEdges.set(dep, [task]);
    if (this.state(dep) !== State.done) (this.pending[task.index] as number)++;
  }

  /** The next task to plan. */
  next(): Task | undefined {
    while (this.taken < this.ready.length) {
      const task = this.ready[this.taken++] as Task;
      if (this.states[task.index] === State.waiting && this.pending[task.index] === 0) return task;
    }
    this.ready.length = this.taken = 0;
    return undefined;
  }

  /** Moves a task that is not done to another such state. */
  set(task: Task, state: Exclude<State, typeof State.done>): void {
    this.states[task.index] = state;
    if (state === State.waiting && this.isReady(task)) this.ready.push(task);
  }

  finish(task: Task): void {
    const { pending } = this;
    const { starts, items } = this.edges;
    this.states[task.index] = State.done;
    this.unfinished -= task.stepCount;
    const end = starts[task.index + 1] as number;
    for (let i = starts[task.index] as number; i < end; i++) {
      const index = items[i] as number;
      if (--(pending[index] as number) === 0) this.ready.push(this.all[index] as Task);
    }
    if (this.lateEdges.size === 0) return;
    for (const dependent of this.lateEdges.get(task) ?? NONE)
      if (--(pending[dependent.index] as number) === 0) this.ready.push(dependent);
  }

  /** Has a task planned again, and all that it reaches. `onBusy` gets those among them that are queued or running. */
  invalidate(start: Task, onBusy: (task: Task) => void): void {
    if (this.lacksEdges) this.edges = this.edgesTo(this.tasks);
    this.lacksEdges = false;
    const stack = [start];
    for (let task = stack.pop(); task; task = stack.pop()) {
      const state = this.state(task);
      if (state === State.queued || state === State.running) onBusy(task);
      if (state !== State.done && state !== State.failed) continue;
      this.set(task, State.waiting);
      if (state === State.failed) continue;
      this.unfinished += task.stepCount;
      for (const dependent of this.dependents(task)) {
        (this.pending[dependent.index] as number)++;
        stack.push(dependent);
      }
    }
  }

  /** For each task, which of `dependents` depend on it. */
  private edgesTo(dependents: readonly Task[]): Lists {
    const count = this.all.length;
    const starts = new Int32Array(count + 1);
    for (const task of dependents) for (const dep of this.initial[task.index] ?? NONE) (starts[dep.index] as number)++;
    for (let i = 1; i <= count; i++) (starts[i] as number) += starts[i - 1] as number;
    const items = new Int32Array(starts[count] as number);
    for (let i = dependents.length - 1; i >= 0; i--) {
      const { index } = dependents[i] as Task;
      for (const dep of this.initial[index] ?? NONE) items[--(starts[dep.index] as number)] = index;
    }
    return { starts, items };
  }
}
