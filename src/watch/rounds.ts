import { clock } from '../base/clock.ts';
import type { Build } from '../engine/build.ts';
import type { EventBus } from '../events/event-bus.ts';
import { relative } from '../os/paths.ts';
import { BuildStats } from '../schedule/build-stats.ts';
import type { WatchedBuild } from './watched-build.ts';

/** Opens and closes the rounds of a watcher. A round is one build as the user sees it, and changes that come during it join it. */
export class Rounds {
  open = false;
  private startedAt = 0;
  private readonly shown = new Set<string>();

  constructor(
    private readonly root: string,
    private readonly events: EventBus,
  ) {}

  /** Says what changed, each path once in a round. */
  emitChange(paths: readonly string[]): void {
    const fresh = paths.filter((path) => !this.shown.has(path));
    for (const path of fresh) this.shown.add(path);
    if (fresh.length > 0)
      this.events.emit({ type: 'watch-change', paths: fresh.map((path) => relative(this.root, path)) });
  }

  /** `earlier` is the build of the script as it was before a reload. */
  begin(build: Build, earlier?: Build, startedAt = clock()): void {
    const { scheduler } = build;
    this.events.follow(() => build.report.progress());
    if (this.open) {
      if (earlier) scheduler.stats.carryOn(earlier.scheduler.stats, (id) => build.taskById(id));
      return;
    }
    this.open = true;
    this.startedAt = startedAt;
    scheduler.stats = new BuildStats(scheduler.selection, scheduler.states);
    build.report.begin();
  }

  end(watched: WatchedBuild | undefined, interrupted: boolean): void {
    this.shown.clear();
    if (!this.open || !watched) return;
    this.open = false;
    watched.build.force = false;
    watched.build.report.end(watched.failing, interrupted, this.startedAt, interrupted ? undefined : watched.idleAt);
  }
}
