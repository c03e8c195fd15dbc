import { Heap } from '../base/heap.ts';
import { wantsTerminal } from '../graph/calls.ts';
import type { Step } from '../graph/model.ts';
import { memoryForCommands } from '../os/memory.ts';
import type { TokenPipe } from '../os/token-pipe.ts';
import { MakeTokens } from './make-tokens.ts';

/** Counts the places that are taken of a machine, a pool or the terminal. */
class Semaphore {
  private readonly taken: boolean[] = [];
  count = 0;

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
  /** The bytes that are set aside for it. */
  readonly memory: number;
}

export interface SlotRequest {
  /** Higher goes first, and among equals the lower `order`. */
  readonly priority: number;
  readonly order: number;
  /** The bytes that the work is expected to need on this computer. */
  readonly memory?: number | undefined;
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

  private make: MakeTokens | undefined;
  private memoryTaken = 0;
  private memoryLimit: number | undefined;

  /** `joinMake` gives the jobserver of a make that started this process. It is asked once, unless `jobs` is given. */
  constructor(
    private jobs: number | undefined,
    private joinMake?: () => TokenPipe | undefined,
  ) {}

  /** How many jobs run at once, or undefined if an outer make decides. */
  get size(): number | undefined {
    const { size } = this.local();
    return this.make ? undefined : size;
  }

  /** Gives an outer make its tokens back. */
  close(): void {
    this.make?.close();
    this.make = undefined;
  }

  /** A job slot for a running command to use, if one is free that no step is waiting for. */
  lend(): Slot | undefined {
    this.dispatch();
    const queue = this.queue([this.local()]);
    return this.hasRoom(queue, 0) ? this.occupy(queue, 0) : undefined;
  }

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
  take(queue: SlotQueue, order: number, signal: AbortSignal, memory?: number): Promise<Slot | undefined> {
    return new Promise((resolve) => {
      const settle = (slot?: Slot): void => {
        request.grant = undefined;
        signal.removeEventListener('abort', withdraw);
        resolve(slot);
      };
      const withdraw = (): void => settle();
      const request: SlotRequest = { priority: Infinity, order, memory, grant: settle };
      if (signal.aborted) return settle();
      signal.addEventListener('abort', withdraw);
      queue.waiting.push(request);
      this.dispatch();
    });
  }

  release({ queue, places, memory }: Slot): void {
    this.memoryTaken -= memory;
    for (let i = 0; i < places.length; i++) queue.limits[i]?.give(places[i] as number);
  }

  /** Grants requests, best first, while there is room. */
  dispatch(): void {
    if (this.dispatching) return;
    this.dispatching = true;
    try {
      for (let queue = this.best(); queue; queue = this.best()) {
        const request = queue.waiting.pop() as SlotRequest;
        request.grant?.(this.occupy(queue, request.memory ?? 0));
      }
      this.make?.keepFor(this.local().count);
    } finally {
      this.dispatching = false;
    }
  }

  private best(): SlotQueue | undefined {
    let best: SlotQueue | undefined;
    for (const queue of this.queues.values()) {
      while (queue.waiting.top && !queue.waiting.top.grant) queue.waiting.pop();
      const { top } = queue.waiting;
      if (!top || (best && !goesFirst(top, best.waiting.top as SlotRequest))) continue;
      if (this.hasRoom(queue, top.memory ?? 0)) best = queue;
    }
    return best;
  }

  /** Work that needs memory can always start while none is set aside, however little there is. */
  private hasRoom({ limits }: SlotQueue, memory: number): boolean {
    if (limits.some((limit) => limit.full)) return false;
    if (memory > 0 && this.memoryTaken === 0) this.memoryLimit = memoryForCommands();
    else if (memory > 0 && this.memoryTaken + memory > (this.memoryLimit ?? 0)) return false;
    return !this.make || limits[0] !== this.local() || this.make.allowsOneMore(this.local().count);
  }

  private occupy(queue: SlotQueue, memory: number): Slot {
    const places = queue.limits.map((limit) => limit.take());
    this.memoryTaken += memory;
    return { queue, places, memory, lane: `${queue.limits[0]?.name} ${(places[0] as number) + 1}` };
  }

  private local(): Semaphore {
    const pipe = this.jobs === undefined ? this.joinMake?.() : undefined;
    if (this.jobs === undefined) this.joinMake = undefined;
    if (pipe) this.make = new MakeTokens(pipe, () => this.dispatch());
    this.jobs ??= this.make ? Infinity : process.getBuiltinModule('node:os').availableParallelism();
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
