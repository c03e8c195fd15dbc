import { relative } from 'node:path';
import { clock } from '../base/clock.ts';
import type { EventBus } from '../events/event-bus.ts';
import { BuildStats } from '../schedule/build-stats.ts';
import type { Scheduler } from '../schedule/scheduler.ts';

/** Opens and closes the rounds of a watcher. Changes that come while one is open join it. */
export class Rounds {
  open = false;
  /** When the open round last had nothing to do. */
  restedAt = 0;
  private readonly told = new Set<string>();

  constructor(
    private readonly root: string,
    private readonly events: EventBus,
  ) {}

  /** Says what changed, each path once in a round. */
  tell(paths: readonly string[]): void {
    const news = paths.filter((path) => !this.told.has(path));
    for (const path of news) this.told.add(path);
    if (news.length > 0)
      this.events.emit({ type: 'watch-change', paths: news.map((path) => relative(this.root, path)) });
  }

  /** `earlier` is the scheduler of the script as it was before a reload. */
  begin(scheduler: Scheduler, earlier?: Scheduler, startedAt = clock()): void {
    this.events.follow(() => scheduler.progress());
    if (this.open) {
      if (earlier) scheduler.stats.carryOn(earlier.stats, (id) => scheduler.byId.get(id));
      return;
    }
    this.open = true;
    scheduler.stats = new BuildStats(scheduler.scope, scheduler.states, startedAt);
    this.events.emit({ type: 'build-start', total: scheduler.states.total });
  }

  end(scheduler: Scheduler | undefined, interrupted: boolean): void {
    this.told.clear();
    if (!this.open || !scheduler) return;
    this.open = false;
    scheduler.force = false;
    scheduler.stats.end(scheduler.failing, interrupted, interrupted ? undefined : this.restedAt);
  }
}
