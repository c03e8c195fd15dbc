import { chainName } from '../graph/names.ts';
import type { Machine } from '../machine/machine.ts';
import type { InputSnapshot } from '../plan/input-snapshot.ts';
import { TracedInputs } from '../plan/traced-inputs.ts';
import { Observations } from '../trace/observations.ts';
import { findStrace } from '../trace/strace.ts';
import { traced } from '../trace/tracer.ts';
import type { StepOwner } from './running-step.ts';

/** The trace of one run of a step with `discover`. */
export class StepTrace {
  private readonly seen: Observations;

  constructor(
    private readonly job: StepOwner,
    private readonly inputs: InputSnapshot,
    /** Whether the step's tool may go on from an earlier run. */
    private readonly isIncremental: boolean,
  ) {
    this.seen = new Observations(job.graph.root);
  }

  around(machine: Machine): Machine {
    const { path } = findStrace() as { path: string };
    return traced(machine, this.seen, path, () => this.job.journal.freshPath());
  }

  /** Adds what was seen to the task's inputs. `failure` is what the step printed, if it failed. */
  finish(failure?: string): void {
    const { seen, inputs } = this;
    const { graph, task, events } = this.job;
    if (seen.whole) {
      inputs.trace ??= 'whole';
      const found = new TracedInputs(inputs, seen, failure);
      if (this.isIncremental) found.keepEarlier();
      found.addAll();
    } else {
      inputs.trace = 'failed';
      events.warn(`strace ended early in chain "${chainName(graph, task.chain)}", so the next build runs it again`);
    }
  }
}
