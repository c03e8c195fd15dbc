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
  /** The dependents of task `i` are `edges[starts[i]]` up to `edges[starts[i + 1]]`. */
  private readonly starts: Int32Array;
  private readonly edges: Int32Array;
  /** The dependents that were added during the build. */
  private readonly lateEdges = new Map<Task, Task[]>();
  private readonly ready: Task[] = [];
  private readonly all: readonly Task[];
  private taken = 0;

  constructor(selection: Selection) {
    const { all, tasks } = selection;
    this.all = all;
    this.states = new Uint8Array(all.length);
    this.pending = new Int32Array(all.length);
    this.starts = new Int32Array(all.length + 1);
    const { starts } = this;
    let total = 0;
    for (const task of tasks) {
      const deps = selection.depsOf(task);
      total += task.stepCount;
      this.states[task.index] = State.waiting;
      this.pending[task.index] = deps.length;
      if (deps.length === 0) this.ready.push(task);
      for (const dep of deps) (starts[dep.index] as number)++;
    }
    for (let i = 1; i < starts.length; i++) (starts[i] as number) += starts[i - 1] as number;
    this.edges = new Int32Array(starts[all.length] as number);
    for (let i = tasks.length - 1; i >= 0; i--) {
      const task = tasks[i] as Task;
      for (const dep of selection.depsOf(task)) this.edges[--(starts[dep.index] as number)] = task.index;
    }
    this.total = this.unfinished = total;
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
    const end = this.starts[task.index + 1] as number;
    for (let i = this.starts[task.index] as number; i < end; i++) found.push(this.all[this.edges[i] as number] as Task);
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
    const { pending, edges } = this;
    this.states[task.index] = State.done;
    this.unfinished -= task.stepCount;
    const end = this.starts[task.index + 1] as number;
    for (let i = this.starts[task.index] as number; i < end; i++) {
      const index = edges[i] as number;
      if (--(pending[index] as number) === 0) this.ready.push(this.all[index] as Task);
    }
    if (this.lateEdges.size === 0) return;
    for (const dependent of this.lateEdges.get(task) ?? NONE)
      if (--(pending[dependent.index] as number) === 0) this.ready.push(dependent);
  }

  /** Has a task planned again, and all that it reaches. `onBusy` gets those among them that are queued or running. */
  invalidate(start: Task, onBusy: (task: Task) => void): void {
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
}
