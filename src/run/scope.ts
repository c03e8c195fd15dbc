import type { LazyCache } from '../cache/lazy-cache.ts';
import type { MachineContext } from '../engine/machine-context.ts';
import type { Settings } from '../engine/settings.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { Graph } from '../graph/graph.ts';
import type { Task } from '../graph/model.ts';
import type { Planner } from '../plan/planner.ts';
import type { Slots } from '../schedule/slots.ts';
import type { Storage } from '../state/state-dir.ts';
import type { Temps } from './temps.ts';

/** What the jobs of one evaluation of the script share. */
export interface Scope extends Storage {
  readonly graph: Graph;
  readonly script: string;
  readonly planner: Planner;
  readonly settings: Settings;
  readonly events: EventBus;
  readonly slots: Slots;
  readonly context: MachineContext;
  readonly cache: LazyCache | undefined;
  /** When it was made. Files from before then cannot have been edited during a step. */
  readonly createdAt: number;
  /** Called when a task has passed, ahead of the removal of its temporary files. */
  readonly keepTemps?: (task: Task, temps: Temps) => void;
}
