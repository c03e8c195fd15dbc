import type { StepError } from '../base/errors.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { StepInfo } from '../events/events.ts';
import type { Graph } from '../graph/graph.ts';
import type { Step, Task } from '../graph/model.ts';
import type { OutputSink } from '../machine/machine.ts';
import type { Journal } from '../state/journal.ts';
import type { Capture } from './command/capture.ts';
import type { Setup } from './command/pipeline.ts';
import type { CommandHost } from './host.ts';
import type { MemoryMeter } from './memory-meter.ts';
import type { Temps } from './temps.ts';

/** The job that a step runs in. */
export interface StepOwner {
  readonly meter: MemoryMeter;
  readonly graph: Graph;
  readonly task: Task;
  readonly temps: Temps;
  readonly journal: Journal;
  readonly events: EventBus;
  readonly host: CommandHost;
}

/** A step as its function sees it, and the commands which that function runs. */
export interface RunningStep {
  readonly job: StepOwner;
  readonly step: Step;
  readonly info: StepInfo;
  readonly capture: Capture;
  /** Aborts when the step is cancelled or out of time. */
  readonly controller: AbortController;
  /** All that a pipeline of this step needs. */
  setup(stdout: OutputSink, stderr: OutputSink, signal: AbortSignal): Setup;
  /** Adds a file that the step turned out to read, from the absolute folder `dir`. Temporary files do not count. */
  discover(path: string, dir: string, mayBeMissing: boolean): void;
  /** What was thrown, as this step's error. */
  error(thrown: unknown, command: string): StepError;
}
