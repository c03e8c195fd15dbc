import type { BuildError } from '../base/errors.ts';
import type { Totals } from '../events/events.ts';
import type { Graph } from '../graph/graph.ts';
import type { Step, Task } from '../graph/model.ts';
import type { Machine } from '../machine/machine.ts';

/** An evaluated script. */
export interface Project {
  readonly graph: Graph;
  /** The script's file name. Several scripts can share a root, and each clears up only after itself. */
  readonly script: string;
  /** The digest of each file that a function step's closure can reach. */
  code(): Record<string, string>;
}

export interface CacheSettings {
  /** `true` for the default folder. */
  readonly dir?: string | true | undefined;
  readonly maxBytes?: number | undefined;
  readonly url?: string | undefined;
  readonly readOnly?: boolean | undefined;
  readonly token?: string | undefined;
}

/** What is asked of a build. */
export interface Settings {
  readonly targets: readonly string[];
  /** Where targets that are paths start from. */
  readonly cwd: string;
  readonly mode: 'build' | 'dry-run' | 'question';
  /** Default: the cores available. */
  readonly jobs: number | undefined;
  readonly keepGoing: boolean;
  readonly force: boolean;
  readonly signal: AbortSignal;
  /** Asks captured tools to keep their colours. */
  readonly colour: boolean;
  readonly cache?: CacheSettings | undefined;
  /** Puts another machine in place of a step's own, for one run of it. */
  readonly intercept?: ((task: Task, step: Step, machine: Machine) => Machine) | undefined;
}

export interface Result {
  readonly totals: Totals;
  readonly errors: readonly BuildError[];
  readonly interrupted: boolean;
}
