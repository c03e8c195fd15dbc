import type { CrashLog } from '../../machine/machine.ts';
import { endFamily } from '../../os/processes.ts';
import { send } from '../../os/signals.ts';
import type { Watchdog } from './watchdog.ts';

const SWEEP_MS = 2000;

/** The process groups of one build. None outlives it, even if tsbuild is killed outright. */
export class ProcessGroups {
  /** Process ids as `kill` takes them: a group is its leader's id, negated. Each has a time before its start. */
  private readonly targets = new Map<number, number>();
  /** Groups whose leader has ended and left something running in the background. */
  private readonly lingering = new Set<number>();
  private sweeper: NodeJS.Timeout | undefined;

  constructor(
    private readonly crashLog: CrashLog | undefined,
    private readonly watchdog: Watchdog,
  ) {}

  add(target: number, startedAfter = 0): void {
    this.targets.set(target, startedAfter);
    this.watchdog.killOnDeath(this.targets);
    if (target < 0) this.crashLog?.noteGroup(-target);
  }

  /** Forgets a process or a group whose leader has ended. A group that still has members is kept. */
  release(target: number): void {
    if (target < 0 && send(target, 0)) {
      this.lingering.add(target);
      // The group is polled, because its id may be reused as soon as it is empty.
      this.sweeper ??= setInterval(() => this.sweep(), SWEEP_MS).unref();
      return;
    }
    this.lingering.delete(target);
    this.targets.delete(target);
    this.watchdog.killOnDeath(this.targets);
  }

  async endAll(): Promise<void> {
    this.sweep();
    clearInterval(this.sweeper);
    const { targets } = this;
    if (targets.size > 0) await endFamily((info) => targets.has(-info.group) || targets.has(info.pid), undefined);
  }

  private sweep(): void {
    for (const target of this.lingering) this.release(target);
    if (this.lingering.size > 0) return;
    clearInterval(this.sweeper);
    this.sweeper = undefined;
  }
}
