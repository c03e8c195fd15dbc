import { Heap } from '../base/heap.ts';
import { wantsTerminal } from '../graph/calls.ts';
import type { Step } from '../graph/model.ts';

/** Counts the places that are taken of a machine, a pool or the terminal. */
class Semaphore {
  private readonly taken: boolean[] = [];
  private count = 0;

  constructor(
    readonly name: string,
    public size: number,
  ) {}

  get full(): boolean {
    return this.count >= this.size;
  }

  /** Takes the lowest free place. */
  take(): number {
    const free = this.taken.indexOf(false);
    const place = free < 0 ? this.taken.length : free;
    this.taken[place] = true;
    this.count++;
    return place;
  }

  give(place: number): void {
    this.taken[place] = false;
    this.count--;
  }
}

/** The requests that wait for the same limits. The first limit is the one that names the lanes. */
export interface SlotQueue {
  readonly limits: readonly Semaphore[];
  readonly waiting: Heap<SlotRequest>;
}

/** A place in every limit of a queue. */
export interface Slot {
  readonly queue: SlotQueue;
  readonly places: readonly number[];
  readonly lane: string;
}

export interface SlotRequest {
  /** Higher goes first, and among equals the lower `order`. */
  readonly priority: number;
  readonly order: number;
  /** Undefined once it is withdrawn. */
  grant: ((slot: Slot) => void) | undefined;
}

const goesFirst = (a: SlotRequest, b: SlotRequest): boolean =>
  a.priority === b.priority ? a.order < b.order : a.priority > b.priority;

const LOOKUPS_AT_ONCE = 16;

/** Decides who runs next. Limits go by name, so they hold across the reloads of a watched script. */
export class Slots {
  private readonly limits = new Map<string, Semaphore>();
  private readonly queues = new Map<string, SlotQueue>();
  private plain: SlotQueue | undefined;
  private dispatching = false;

  constructor(private jobs: number | undefined) {}

  /** Changes `-j`. Steps that are running keep their slots. */
  setJobs(jobs: number | undefined): void {
    this.jobs = jobs;
    this.local();
  }

  queueOf({ machine, pool, calls }: Step): SlotQueue {
    const terminal = wantsTerminal(calls);
    if (machine?.slots === undefined && !pool && !terminal) {
      this.plain ??= this.queue([this.local()]);
      return this.plain;
    }
    const limits = [machine?.slots === undefined ? this.local() : this.machine(machine.name, machine.slots)];
    if (pool) limits.push(this.limit('pool', pool.name, pool.limit));
    if (terminal) limits.push(...this.terminal.limits);
    return this.queue(limits);
  }

  /** For asking the cache, which takes no job slot. */
  get lookups(): SlotQueue {
    return this.queue([this.limit('cache', 'cache', LOOKUPS_AT_ONCE)]);
  }

  /** For a command that a function step runs, in the job slot that the step has already. */
  get terminal(): SlotQueue {
    return this.queue([this.limit('terminal', 'terminal', 1)]);
  }

  /** A slot for work that has begun, and so goes first. If the signal aborts before one is free, there is none. */
  take(queue: SlotQueue, order: number, signal: AbortSignal): Promise<Slot | undefined> {
    return new Promise((resolve) => {
      const settle = (slot?: Slot): void => {
        request.grant = undefined;
        signal.removeEventListener('abort', withdraw);
        resolve(slot);
      };
      const withdraw = (): void => settle();
      const request: SlotRequest = { priority: Infinity, order, grant: settle };
      if (signal.aborted) return settle();
      signal.addEventListener('abort', withdraw);
      queue.waiting.push(request);
      this.dispatch();
    });
  }

  release({ queue, places }: Slot): void {
    for (let i = 0; i < places.length; i++) queue.limits[i]?.give(places[i] as number);
  }

  /** Grants requests, best first, while there is room. */
  dispatch(): void {
    if (this.dispatching) return;
    this.dispatching = true;
    try {
      for (let queue = this.best(); queue; queue = this.best()) {
        const request = queue.waiting.pop() as SlotRequest;
        if (!request.grant) continue;
        const places = queue.limits.map((limit) => limit.take());
        request.grant({ queue, places, lane: `${queue.limits[0]?.name} ${(places[0] as number) + 1}` });
      }
    } finally {
      this.dispatching = false;
    }
  }

  private best(): SlotQueue | undefined {
    let best: SlotQueue | undefined;
    for (const queue of this.queues.values()) {
      const { top } = queue.waiting;
      if (!top || queue.limits.some((limit) => limit.full)) continue;
      if (!best || goesFirst(top, best.waiting.top as SlotRequest)) best = queue;
    }
    return best;
  }

  private local(): Semaphore {
    this.jobs ??= process.getBuiltinModule('node:os').availableParallelism();
    return this.limit('local', 'local', this.jobs);
  }

  /** Machines share their slots only if they agree in both name and number. */
  private machine(name: string, slots: number): Semaphore {
    const key = `machine ${slots} ${name}`;
    const known = this.limits.get(key);
    if (known) return known;
    const taken = [...this.limits.values()].some((limit) => limit.name === name);
    const limit = new Semaphore(taken ? `${name} (${slots} at once)` : name, slots);
    this.limits.set(key, limit);
    return limit;
  }

  private limit(kind: string, name: string, size: number): Semaphore {
    const key = `${kind} ${name}`;
    const limit = this.limits.get(key) ?? new Semaphore(name, size);
    limit.size = size;
    this.limits.set(key, limit);
    return limit;
  }

  private queue(limits: readonly Semaphore[]): SlotQueue {
    const known = [...this.limits.values()];
    const key = limits.map((limit) => known.indexOf(limit)).join();
    const queue = this.queues.get(key) ?? { limits, waiting: new Heap(goesFirst) };
    this.queues.set(key, queue);
    return queue;
  }
}
