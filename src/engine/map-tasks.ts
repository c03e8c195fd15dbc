import type { EventBus } from '../events/event-bus.ts';
import { tryStat } from '../fs/operations.ts';
import { isDeclaredBy, type MapNode } from '../graph/maps.ts';
import type { Task } from '../graph/model.ts';
import type { Planner } from '../plan/planner.ts';
import type { Decision, Failure } from '../schedule/runner.ts';
import type { Scheduler } from '../schedule/scheduler.ts';
import { State } from '../schedule/task-states.ts';
import type { Engine } from './engine.ts';
import { chooseGoals } from './goals.ts';
import { MapMatches } from './map-matches.ts';
import type { Settings } from './settings.ts';

const nextTurn = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));

const describe = (map: MapNode, paths: readonly string[]): string =>
  JSON.stringify([paths, [...new Set(map.reads())].map((path) => tryStat(path)?.ctimeMs)]);

/** Plans the tasks of a build's maps. When the matches of one differ from the graph's, the build must give way to another. */
export class MapTasks {
  private readonly selected: readonly Task[];
  private readonly matches: MapMatches;
  private readonly changed = new Map<Task, readonly string[]>();
  /** The tasks with a glob or a missing input. A chain that is not declared yet may make their files. */
  private readonly readers: ReadonlySet<Task>;
  private readonly held = new Set<Task>();
  /** Those that were let go, since a map failed. */
  private readonly released = new Set<Task>();
  /** For each map that has failed: what it failed on. */
  private readonly failedOn = new Map<Task, string>();
  private readonly upstream = new Map<Task, Set<Task>>();

  constructor(
    private readonly planner: Planner,
    private readonly scheduler: Pick<Scheduler, 'states' | 'stats' | 'fail' | 'advance' | 'halted'>,
    private readonly onOutdated: () => void,
  ) {
    const { graph, selection } = planner;
    this.selected = [...graph.maps.keys()].filter((task) => selection.has(task));
    this.matches = new MapMatches(planner);
    this.readers = new Set([...selection.withMissingInputs, ...[...selection.globs.values()].map(({ task }) => task)]);
  }

  /** Whether a new graph is needed. */
  get outdated(): boolean {
    return this.changed.size > 0 && !this.scheduler.halted;
  }

  /** Decides on a map's task, whose generators have finished. */
  plan(task: Task, map: MapNode): Decision {
    if (this.matches.mayFollowMaps(task) && this.holds(task)) return { kind: 'later' };
    const paths = this.matches.of(task, map);
    try {
      if (this.matches.confirm(map, paths)) {
        this.replanHeld();
        return { kind: 'done' };
      }
    } catch (error) {
      this.failedOn.set(task, describe(map, paths));
      throw error;
    }
    this.changed.set(task, paths);
    this.onOutdated();
    return { kind: 'later' };
  }

  /** Whether the matches of a map's task, or the files that its function read, have changed. */
  hasChanged(task: Task, map: MapNode): boolean {
    const paths = this.matches.of(task, map);
    const hasFailed = this.scheduler.states.state(task) === State.failed;
    return hasFailed ? this.failedOn.get(task) !== describe(map, paths) : !map.isCurrent(paths);
  }

  /** At the end of a build: warns of matches that came too late for their map, as those of an undeclared generator do. */
  warnOfLateMatches(events: EventBus): void {
    const { graph } = this.planner;
    if (this.scheduler.stats.totals().ran === 0) return;
    for (const task of this.selected) {
      const map = graph.maps.get(task) as MapNode;
      if (this.scheduler.states.state(task) !== State.done) continue;
      const late = this.matches.of(task, map).find((path) => !map.paths.has(path));
      if (late === undefined) continue;
      events.warn(
        `the glob().map() at ${graph.locate(task.chain)} has no chain for ${late}, which appeared later in the build. If a step writes it, declare that: give its chain .to('folder/'), or the step makes: glob(…)`,
      );
      return;
    }
  }

  /** Whether the task must wait for chains that may yet be declared. What leads up to a map cannot wait for one. */
  holds(task: Task): boolean {
    if (!this.readers.has(task) || this.released.delete(task)) return false;
    const { graph } = this.planner;
    const open = this.selected.filter((each) => this.scheduler.states.state(each) !== State.done);
    const awaited = graph.maps.has(task) ? this.awaitedBy(task, open) : open;
    if (awaited.length === 0 || awaited.some((map) => this.upstreamOf(map).has(task))) return false;
    this.held.add(task);
    return true;
  }

  /** Is called when nothing runs. Lets go the steps that wait for a map which has failed, and says whether there were any. */
  release(): boolean {
    if (this.changed.size > 0 || this.scheduler.halted) return false;
    const tasks = [...this.held].filter((task) => task.steps.length > 0);
    for (const task of tasks) {
      this.held.delete(task);
      this.released.add(task);
      this.replan(task);
    }
    return tasks.length > 0;
  }

  /**
   * Makes the next graph, and gives its planner to `takeOver`, at a moment when every job that has ended is counted.
   * If the new chains are wrong, their maps fail instead, and this build goes on.
   */
  async redeclare(
    engine: Engine,
    settings: Settings,
    explain: (task: Task, thrown: unknown) => Failure,
    takeOver: (planner: Planner) => void,
  ): Promise<void> {
    const { running, events } = engine;
    const { project, graph } = this.planner;
    // The maps that become ready together get one graph.
    await nextTurn();
    const changed = [...this.changed];
    try {
      const next = project.redeclare?.() ?? project;
      const { tasks } = await chooseGoals(next, settings, events);
      await Promise.all([...running.services.values()].map((service) => service.started));
      await nextTurn();
      if (!this.outdated) return;
      const planner = engine.plannerFor(next, tasks, settings);
      const ids = new Set(planner.selection.tasks.map((task) => task.id));
      const unwanted = [...running.jobs.values()].filter((job) => !ids.has(job.task.id));
      if (unwanted.length > 0) await running.letFinish(unwanted);
      else takeOver(planner);
    } catch (thrown) {
      for (const [task, paths] of changed) {
        const map = graph.maps.get(task) as MapNode;
        this.changed.delete(task);
        map.retract();
        this.failedOn.set(task, describe(map, paths));
        this.scheduler.fail(task, explain(task, thrown));
      }
      this.scheduler.advance();
    }
  }

  /**
   * The unfinished maps that `task` waits for, where `task` is a follower: a map that may match other maps' outputs.
   * It waits for the maps that are not followers, and for the followers before it. If it has inner maps, it skips those
   * and the inner maps of later followers, or two would wait for each other.
   */
  private awaitedBy(task: Task, open: readonly Task[]): Task[] {
    const follows = (map: Task): boolean => this.matches.mayFollowMaps(map);
    const hasInner = open.some((map) => isDeclaredBy(map.chain, task.chain));
    const passed = hasInner ? open.slice(open.indexOf(task)).filter(follows) : [];
    const leading = open.filter(
      (map) => !follows(map) && !passed.some((outer) => isDeclaredBy(map.chain, outer.chain)),
    );
    return [...leading, ...this.followersBefore(task, open)];
  }

  /**
   * In a series of maps, those whose generators are declared go before the rest, and in the script's order.
   * A map that another one needs waits for none of them, so that no two wait for each other.
   */
  private followersBefore(task: Task, open: readonly Task[]): Task[] {
    if (open.some((map) => this.upstreamOf(map).has(task))) return [];
    const hasDeps = (map: Task): boolean => this.planner.selection.depsOf(map).length > 0;
    const before = hasDeps(task) ? open.slice(0, open.indexOf(task)) : open;
    return before.filter((map) => hasDeps(map) && this.matches.mayFollowMaps(map));
  }

  private upstreamOf(map: Task): Set<Task> {
    const tasks = this.upstream.get(map) ?? this.planner.selection.allDepsOf(map);
    this.upstream.set(map, tasks);
    return tasks;
  }

  private replanHeld(): void {
    for (const task of this.held) this.replan(task);
    this.held.clear();
  }

  private replan(task: Task): void {
    const { states } = this.scheduler;
    if (states.state(task) === State.waiting) states.set(task, State.waiting);
  }
}
