import type { Reason } from '../events/events.ts';
import type { Step, Task } from '../graph/model.ts';
import type { Selection } from '../graph/selection.ts';
import { remainingPaths } from './priorities.ts';
import type { Lookup, Runner } from './runner.ts';
import type { Slot, SlotRequest, Slots } from './slots.ts';

/** The stale tasks that have yet to start. It ranks them, asks the cache, and gets each a slot. */
export class ReadyQueue<Found extends Lookup> {
  /** Tasks are ranked together in `submit`, so that a lone task costs no ranking. */
  private readonly unranked = new Map<Task, Reason>();
  private readonly requests = new Map<Task, SlotRequest>();
  private priorities: Float64Array | undefined;

  constructor(
    private readonly selection: Selection,
    private readonly runner: Pick<Runner<Found>, 'lookUp' | 'lastRun' | 'memoryOf'>,
    private readonly slots: Slots,
    private readonly onSlot: (task: Task, reason: Reason, slot: Slot, found: Found | undefined) => void,
  ) {}

  get size(): number {
    return this.unranked.size + this.requests.size;
  }

  get hasUnranked(): boolean {
    return this.unranked.size > 0;
  }

  tasks(): Task[] {
    return [...this.unranked.keys(), ...this.requests.keys()];
  }

  add(task: Task, reason: Reason): void {
    this.unranked.set(task, reason);
  }

  remove(task: Task): void {
    const request = this.requests.get(task);
    if (request) request.grant = undefined;
    this.requests.delete(task);
    this.unranked.delete(task);
  }

  /** Requests slots for the tasks that were added. */
  submit(): void {
    if (!this.hasUnranked) return;
    if (!this.priorities && this.size > 1) this.reprioritize();
    for (const [task, reason] of this.unranked) {
      const grant = (slot: Slot): void => this.start(task, reason, slot, undefined);
      const memory = this.runner.memoryOf?.(task);
      const request = { priority: this.priorities?.[task.index] ?? Infinity, order: task.index, memory, grant };
      this.requests.set(task, request);
      if (this.runner.lookUp) this.askCacheFirst(task, reason, request);
      else this.requestSlot(task, request);
    }
    this.unranked.clear();
  }

  /** Takes the latest durations into account. */
  reprioritize(): void {
    this.priorities = remainingPaths(this.selection, this.runner);
  }

  /** Lookups have slots of their own. A hit is restored in that slot, and a miss waits for a job slot as usual. */
  private askCacheFirst(task: Task, reason: Reason, request: SlotRequest): void {
    const { slots } = this;
    const wanted = (): boolean => request.grant !== undefined;
    const grant = async (slot: Slot): Promise<void> => {
      const found = wanted() ? await this.runner.lookUp?.(task, reason, wanted) : undefined;
      if (found?.hit && wanted()) return this.start(task, reason, slot, found);
      slots.release(slot);
      request.grant &&= (jobSlot) => this.start(task, reason, jobSlot, found);
      this.requestSlot(task, request);
      slots.dispatch();
    };
    slots.lookups.waiting.push({ ...request, memory: 0, grant });
  }

  private requestSlot(task: Task, request: SlotRequest): void {
    this.slots.queueOf(task.steps[0] as Step).waiting.push(request);
  }

  private start(task: Task, reason: Reason, slot: Slot, found: Found | undefined): void {
    this.requests.delete(task);
    this.onSlot(task, reason, slot, found);
  }
}
