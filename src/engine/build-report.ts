import { clock } from '../base/clock.ts';
import type { Progress, Totals } from '../events/events.ts';
import { showOutput } from '../events/show-output.ts';
import type { Graph } from '../graph/graph.ts';
import type { Task } from '../graph/model.ts';
import { chainName, stepInfo } from '../graph/names.ts';
import { whyUntraced } from '../plan/discover.ts';
import type { Runner } from '../schedule/runner.ts';
import type { Scheduler } from '../schedule/scheduler.ts';
import type { Engine } from './engine.ts';

/** Emits the events of a build as a whole. Those of a running step come from its job. */
export class BuildReport {
  private toldOfUntraced = false;

  constructor(
    private readonly engine: Engine,
    private readonly graph: Graph,
    private readonly scheduler: Pick<Scheduler, 'selection' | 'states' | 'stats'>,
    private readonly tasks: Pick<Runner, 'lastRun'> & { taskById(id: string): Task | undefined },
  ) {}

  /** Emits `build-start`, and skips the tasks that start as done. */
  begin(): void {
    const { events } = this.engine;
    const { states, selection } = this.scheduler;
    events.emit({ type: 'build-start', total: states.total });
    if (events.wantsSkips) for (const task of selection.tasks) if (selection.upToDate?.[task.index]) this.skip(task);
  }

  progress(): Progress {
    const now = Date.now();
    const jobs = [...this.engine.running.jobs.values()];
    return this.scheduler.stats.progress(
      jobs.map((job) => [job.task, now - (job.inputs?.startedAt ?? now)]),
      this.tasks,
    );
  }

  /** Says that a task is up to date, if a reporter wants to know. */
  skip(task: Task): void {
    const { events } = this.engine;
    for (const step of events.wantsSkips ? task.steps : [])
      events.emit({ type: 'step-skip', step: stepInfo(this.graph, task, step) });
  }

  /** Warns of the first task that is to be traced and cannot be. */
  tellOfUntraced(task: Task): void {
    const obstacle = this.toldOfUntraced ? undefined : whyUntraced(task);
    if (!obstacle) return;
    this.toldOfUntraced = true;
    this.engine.events.warn(
      `a step of chain "${this.nameOf(task)}" cannot be traced, since ${obstacle}. Such steps run in every build and are not cached. With discover: 'auto' they go by their declared inputs`,
    );
  }

  /** Says what has gone to the trash, and emits the failures that have not been shown, each with what its step printed. */
  showFailures(): void {
    const { events, trash } = this.engine;
    trash.flush();
    for (const { error, step, output } of this.scheduler.stats.takeUnshown()) {
      trash.advise(error);
      if (step && output) showOutput(events, { type: 'failure', error, step }, step, output);
      else events.emit({ type: 'failure', error, step });
    }
  }

  /** Emits the remaining failures and `build-end`. */
  end(failing: readonly Task[], interrupted: boolean, startedAt: number, endedAt = clock()): Totals {
    const totals = this.scheduler.stats.totals();
    const retried = this.engine.retries.finish().flatMap((id) => this.tasks.taskById(id) ?? []);
    this.showFailures();
    this.engine.events.emit({
      type: 'build-end',
      ...totals,
      duration: endedAt - startedAt,
      interrupted,
      failing: this.namesOf(failing),
      ...(retried.length > 0 && { retried: this.namesOf(retried) }),
    });
    return totals;
  }

  private nameOf(task: Task): string {
    return chainName(this.graph, task.chain);
  }

  private namesOf(tasks: readonly Task[]): string[] {
    return [...new Set(tasks.map((task) => this.nameOf(task)))];
  }
}
