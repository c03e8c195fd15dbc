import type { BuildError } from '../base/errors.ts';
import type { CacheSettings } from '../cache/types.ts';
import type { Totals } from '../events/events.ts';
import type { Graph } from '../graph/graph.ts';
import type { Task } from '../graph/model.ts';
import type { Selection } from '../graph/selection.ts';
import type { Planner, Project } from '../plan/planner.ts';
import type { CommandSettings } from '../run/host.ts';
import type { JobOptions } from '../run/job.ts';
import type { RecordStore } from '../state/record-store.ts';

export type { CacheSettings } from '../cache/types.ts';
export type { Project } from '../plan/planner.ts';

/** What a call asks to have built. */
export interface Wanted {
  readonly targets: readonly string[];
  /** Where targets that are paths start from. */
  readonly cwd: string;
  /** Words for the targets' steps that have `passArgs`. */
  readonly args?: readonly string[] | undefined;
  /** If no step takes `args`, they are more targets, and not an error. */
  readonly argsMayBeTargets?: boolean | undefined;
  /** More advice for a target that no chain stands for. */
  readonly targetHint?: string | undefined;
  /** `--only`: the targets' own steps, and not what they need. */
  readonly only?: boolean | undefined;
  /** The patterns of `--filter`. */
  readonly filter?: readonly string[] | undefined;
  /** `--affected`: the ref to compare with, or `true` for the main branch. */
  readonly affected?: boolean | string | undefined;
}

/** What an earlier build has found out, which spares this one some planning. It changes nothing but the time. */
export interface Shortcut {
  /** The selection, if it can be had without linking every task. It says which tasks are up to date. */
  select(project: Project, goals: readonly Task[], records: RecordStore): Selection | undefined;
  /** False if there are surely no stale outputs to remove. */
  maySweep(): boolean;
  /** Is told of each task that is about to be planned. */
  beforePlan(task: Task): void;
  /** Is called under the lock when a build has ended that was not interrupted. */
  afterBuild(planner: Planner): void;
}

/** What is asked of a build. */
export interface Settings extends Wanted, CommandSettings, Pick<JobOptions, 'beforeCleanup'> {
  readonly mode: 'build' | 'dry-run' | 'question';
  /** Default: the cores available. */
  readonly jobs: number | undefined;
  readonly keepGoing: boolean;
  readonly force: boolean;
  readonly signal: AbortSignal;
  readonly cache?: CacheSettings | undefined;
  readonly shortcut?: Shortcut | undefined;
}

/** The settings that a script's `configure()` has a say in. */
export type Configured = Pick<Settings, 'jobs' | 'cache' | 'output'>;

/** What a build came to. */
export interface Result {
  readonly totals: Totals;
  readonly errors: readonly BuildError[];
  readonly interrupted: boolean;
  /** Undefined if the build was interrupted before it had selected its tasks. */
  readonly selection?: Selection;
  /** The graph that the build ended with. With maps, it may not be the one that it began with. */
  readonly graph?: Graph;
}
