import { clock } from '../base/clock.ts';
import { peakOfTree, TELLS_MEMORY } from '../os/memory.ts';

const TICK_MS = 50;
const LONGEST_GAP_MS = 1000;

const running = new Set<MemoryMeter>();
let timer: NodeJS.Timeout | undefined;

/** Samples the memory of one job's processes. A command that ends within a tick costs nothing, and counts as needing none. */
export class MemoryMeter {
  /** In bytes. */
  peak = 0;
  private readonly pids = new Set<number>();
  private readonly startedAt = clock();
  private nextAt = this.startedAt + TICK_MS / 2;

  /** Follows a process and its descendants. Returns the function to call when it has ended. */
  readonly follow = (pid: number): (() => void) => {
    this.pids.add(pid);
    running.add(this);
    if (TELLS_MEMORY) timer ??= setInterval(MemoryMeter.tick, TICK_MS).unref();
    return () => {
      this.pids.delete(pid);
      if (this.pids.size === 0) running.delete(this);
    };
  };

  private static tick(): void {
    const now = clock();
    for (const meter of running) if (now >= meter.nextAt) meter.sample(now);
    if (running.size > 0) return;
    clearInterval(timer);
    timer = undefined;
  }

  /** The system keeps each process's own peak, so samples can grow rarer as a step goes on. */
  private sample(now: number): void {
    const sum = [...this.pids].reduce((bytes, pid) => bytes + peakOfTree(pid), 0);
    this.peak = Math.max(this.peak, sum);
    this.nextAt = now + Math.min(LONGEST_GAP_MS, (now - this.startedAt) / 10);
  }
}
