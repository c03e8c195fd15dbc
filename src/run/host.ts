import type { EventBus } from '../events/event-bus.ts';
import type { Graph } from '../graph/graph.ts';
import type { Step, Task } from '../graph/model.ts';
import type { BuildContext, Machine } from '../machine/machine.ts';
import { local } from '../machines/local/local.ts';
import { watchdogOf } from '../machines/local/watchdog.ts';
import { resolve } from '../os/paths.ts';
import type { Slots } from '../schedule/slots.ts';
import type { RecordStore } from '../state/record-store.ts';
import type { LiveOutput, OutputMode } from './live-output.ts';

/** How commands are run. */
export interface CommandSettings {
  /** Whether captured output is shown in colour. */
  readonly colour: boolean;
  /** Default: `'grouped'`. */
  readonly output?: OutputMode | undefined;
  /** Puts another machine in place of a step's own, for one run of it. */
  readonly intercept?: ((task: Task, step: Step, machine: Machine) => Machine) | undefined;
}

/** What a build's commands run on: their machines, their slots and the terminal. */
export class CommandHost {
  constructor(
    readonly build: BuildContext,
    readonly slots: Slots,
    readonly settings: CommandSettings,
    private readonly records: RecordStore,
    readonly liveOutput: LiveOutput,
  ) {}

  /** Starts the watchdog. If tsbuild is killed it notes the time, so that recovery spares files changed after that. */
  startWatchdog(): void {
    if (this.build.crashLog) watchdogOf(this.build);
  }

  machineOf(graph: Graph, task: Task, step: Step): Machine {
    const own = step.machine ?? local;
    const machine = this.settings.intercept?.(task, step, own) ?? own;
    if (!step.machine || !step.depfiles.some(Boolean)) return machine;
    return {
      name: machine.name,
      run: (command) => machine.run({ ...command, madeFiles: () => this.madeFiles(graph) }),
    };
  }

  /** Runs `work` once the terminal is free, for a command of a function step, which has its job slot already. */
  async withTerminal<Result>(
    task: Task,
    events: EventBus,
    signal: AbortSignal,
    work: () => Promise<Result>,
  ): Promise<Result> {
    const { slots } = this;
    const slot = await slots.take(slots.terminal, task.index, signal);
    if (!slot) throw signal.reason;
    events.hold();
    try {
      return await work();
    } finally {
      events.release();
      slots.release(slot);
      slots.dispatch();
    }
  }

  /** See `Command.madeFiles`. Of the files in an output folder, only those in the record were written by the step. */
  private *madeFiles(graph: Graph): Generator<string> {
    for (const task of graph.tasks) {
      const record = this.records.get(task.id);
      const recorded = record?.outputNames().map((name) => resolve(graph.root, name)) ?? [];
      for (const path of [...task.outputs.map((file) => file.path), ...recorded])
        yield* [path, graph.files.throughLinks(path)];
    }
  }
}
