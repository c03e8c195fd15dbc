import type { FileNode, Task } from '../graph/model.ts';
import type { Planner } from '../plan/planner.ts';

/**
 * Stats the inputs of lookups afresh, since a step that ran before may have changed them. In a workspace, hundreds of
 * tasks share their inputs. So a stat serves later lookups too, until one comes that has waited for a step that ran.
 * An edit by anyone else may go unseen, as it does for a task that is up to date: the record then has the earlier
 * stamp, and the next plan sees the change.
 */
export class RecentStats {
  private readonly current = new Set<FileNode>();
  /** The tasks that had ended before all the stats in `current`, or that changed no file unseen. */
  private readonly accounted = new Set<Task>();
  /** `repeated` is for a task that was stale more than once, and so may have run even if it was restored in the end. */
  private readonly stale = new Map<Task, 'new' | 'restored' | 'repeated'>();

  constructor(private readonly planner: Planner) {}

  noteStale(task: Task): void {
    this.stale.set(task, this.stale.has(task) ? 'repeated' : 'new');
    if (this.accounted.has(task)) this.accounted.clear();
  }

  noteRestored(task: Task): void {
    if (this.stale.get(task) === 'new') this.stale.set(task, 'restored');
  }

  refresh(task: Task, inputs: readonly FileNode[]): void {
    const { graph, isWatching } = this.planner;
    // A watcher also restarts services, of which the cache hears nothing.
    if (isWatching || this.followsNewRun(task)) this.current.clear();
    for (const file of inputs) {
      if (this.current.has(file)) continue;
      file.restat();
      // A restore stats what it writes, but not under the other names that links give it.
      if (file.size >= 0 && !file.symlink && graph.files.throughLinks(file.path) === file.path) this.current.add(file);
    }
  }

  /** Whether the task has waited, however indirectly, for one that may have run and is not yet accounted for. */
  private followsNewRun(task: Task): boolean {
    let found = false;
    const reached = [task];
    for (const each of reached) {
      for (const dep of this.planner.selection.depsOf(each)) {
        if (this.accounted.has(dep)) continue;
        this.accounted.add(dep);
        reached.push(dep);
        found ||= dep.steps.length > 0 && this.stale.get(dep) !== 'restored';
      }
    }
    return found;
  }
}
