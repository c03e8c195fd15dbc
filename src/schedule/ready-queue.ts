import type { CacheLookup, LazyCache } from '../cache/lazy-cache.ts';
import type { Reason } from '../events/events.ts';
import type { Step, Task } from '../graph/model.ts';
import type { Scope } from '../run/scope.ts';
import { remainingPaths } from './priorities.ts';
import type { Slot, SlotRequest } from './slots.ts';
import { State, type TaskStates } from './task-states.ts';

type Start = (task: Task, seat: Slot, reason: Reason, ticket?: CacheLookup) => void;

/** The stale tasks that have yet to start: it ranks them, asks the cache, and gets each a seat. */
export class ReadyQueue {
  /** Not yet submitted. They are ranked together, since a lone task needs no rank. */
  private readonly unranked = new Map<Task, Reason>();
  private readonly requests = new Map<Task, SlotRequest>();
  private priorities: Float64Array | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly states: TaskStates,
    private readonly onSeated: Start,
  ) {}

  get size(): number {
    return this.unranked.size + this.requests.size;
  }

  get hasUnranked(): boolean {
    return this.unranked.size > 0;
  }

  add(task: Task, reason: Reason): void {
    this.states.set(task, State.queued);
    this.unranked.set(task, reason);
  }

  /** Puts the tasks that were added in line for seats. */
  submit(): void {
    if (!this.hasUnranked) return;
    if (!this.priorities && this.size > 1) this.reprioritize();
    for (const [task, reason] of this.unranked) {
      const grant = (seat: Slot): void => this.start(task, seat, reason);
      const request = { priority: this.priorities?.[task.index] ?? Infinity, order: task.index, grant };
      this.requests.set(task, request);
      if (this.scope.cache) this.askFirst(this.scope.cache, task, reason, request);
      else this.queue(task, request);
    }
    this.unranked.clear();
  }

  /** Has the task wait to be planned again. */
  withdraw(task: Task): void {
    const request = this.requests.get(task);
    if (request) request.grant = undefined;
    this.requests.delete(task);
    this.unranked.delete(task);
    this.states.set(task, State.waiting);
  }

  clear(): void {
    for (const task of [...this.unranked.keys(), ...this.requests.keys()]) this.withdraw(task);
  }

  /** Takes the latest durations into account. */
  reprioritize(): void {
    this.priorities = remainingPaths(this.states.tasks, this.scope.graph.tasks.length, this.scope.records);
  }

  /** Asks the cache, in no job slot. A hit is restored in that same seat, and a miss queues as usual. */
  private askFirst(cache: LazyCache, task: Task, reason: Reason, request: SlotRequest): void {
    const { slots } = this.scope;
    const wanted = (): boolean => request.grant !== undefined;
    const grant = async (seat: Slot): Promise<void> => {
      const ticket = wanted() ? await cache.ask(this.scope, task, reason, wanted) : undefined;
      if (ticket?.hit && wanted()) return this.start(task, seat, reason, ticket);
      slots.release(seat);
      request.grant &&= (own) => this.start(task, own, reason, ticket);
      this.queue(task, request);
      slots.dispatch();
    };
    slots.lookups.waiting.push({ ...request, grant });
  }

  private queue(task: Task, request: SlotRequest): void {
    this.scope.slots.queueOf(task.steps[0] as Step).waiting.push(request);
  }

  private start(task: Task, seat: Slot, reason: Reason, ticket?: CacheLookup): void {
    this.requests.delete(task);
    this.onSeated(task, seat, reason, ticket);
  }
}
