import type { Reason } from '../events/events.ts';
import type { Step, Task } from '../graph/model.ts';
import { type Board, State } from './board.ts';
import type { CacheDesk, Ticket } from './cache-desk.ts';
import type { Scope } from './job/scope.ts';
import { remainingPaths } from './priorities.ts';
import type { Request, Seat } from './slots.ts';

type Start = (task: Task, seat: Seat, reason: Reason, ticket?: Ticket) => void;

/** The stale tasks that have yet to start: it ranks them, asks the cache, and gets each a seat. */
export class Backlog {
  /** Not yet submitted. They are ranked together, since a lone task needs no rank. */
  private readonly news = new Map<Task, Reason>();
  private readonly requests = new Map<Task, Request>();
  private priorities: Float64Array | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly board: Board,
    private readonly onSeated: Start,
  ) {}

  get size(): number {
    return this.news.size + this.requests.size;
  }

  get hasNews(): boolean {
    return this.news.size > 0;
  }

  add(task: Task, reason: Reason): void {
    this.board.set(task, State.queued);
    this.news.set(task, reason);
  }

  /** Puts the tasks that were added in line for seats. */
  submit(): void {
    if (!this.hasNews) return;
    if (!this.priorities && this.size > 1) this.reprioritize();
    for (const [task, reason] of this.news) {
      const grant = (seat: Seat): void => this.start(task, seat, reason);
      const request = { priority: this.priorities?.[task.index] ?? Infinity, order: task.index, grant };
      this.requests.set(task, request);
      if (this.scope.cache) this.askFirst(this.scope.cache, task, reason, request);
      else this.queue(task, request);
    }
    this.news.clear();
  }

  /** Has the task wait to be planned again. */
  withdraw(task: Task): void {
    const request = this.requests.get(task);
    if (request) request.grant = undefined;
    this.requests.delete(task);
    this.news.delete(task);
    this.board.set(task, State.waiting);
  }

  clear(): void {
    for (const task of [...this.news.keys(), ...this.requests.keys()]) this.withdraw(task);
  }

  /** Takes the latest durations into account. */
  reprioritize(): void {
    this.priorities = remainingPaths(this.board.tasks, this.scope.graph.tasks.length, this.scope.records);
  }

  /** Asks the cache, in no job slot. A hit is restored in that same seat, and a miss queues as usual. */
  private askFirst(cache: CacheDesk, task: Task, reason: Reason, request: Request): void {
    const { slots } = this.scope;
    const wanted = (): boolean => request.grant !== undefined;
    const grant = async (seat: Seat): Promise<void> => {
      const ticket = wanted() ? await cache.ask(this.scope, task, reason, wanted) : undefined;
      if (ticket?.hit && wanted()) return this.start(task, seat, reason, ticket);
      slots.release(seat);
      request.grant &&= (own) => this.start(task, own, reason, ticket);
      this.queue(task, request);
      slots.dispatch();
    };
    slots.lookups.waiting.push({ ...request, grant });
  }

  private queue(task: Task, request: Request): void {
    this.scope.slots.queueOf(task.steps[0] as Step).waiting.push(request);
  }

  private start(task: Task, seat: Seat, reason: Reason, ticket?: Ticket): void {
    this.requests.delete(task);
    this.onSeated(task, seat, reason, ticket);
  }
}
