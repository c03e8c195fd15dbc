import { ScriptError } from '../base/errors.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { Task } from '../graph/model.ts';
import { keepOnly, ownTasks } from '../graph/own-tasks.ts';
import { select } from '../graph/select.ts';
import { inheritedTokenPipe } from '../os/token-pipe.ts';
import { Trash } from '../outputs/trash.ts';
import { RecordedHistory } from '../plan/history.ts';
import { Planner, type Project } from '../plan/planner.ts';
import { lacksFiles } from '../plan/preflight.ts';
import { LiveOutput } from '../run/live-output.ts';
import { Slots } from '../schedule/slots.ts';
import type { RecordStore } from '../state/record-store.ts';
import { StateDir } from '../state/state-dir.ts';
import { chooseGoals } from './goals.ts';
import { MemoryNeeds } from './memory-needs.ts';
import { Retries } from './retries.ts';
import { RunningJobs } from './running-jobs.ts';
import type { Settings, Shortcut, Wanted } from './settings.ts';
import { StateLoss } from './state-loss.ts';

/** One open root: its records and lock, its slots and its running jobs. It serves any number of builds, one at a time. */
export class Engine {
  readonly state: StateDir;
  readonly trash: Trash;
  readonly slots: Slots;
  readonly liveOutput: LiveOutput;
  readonly memory: MemoryNeeds;
  readonly retries: Retries;
  readonly running = new RunningJobs();
  readonly stateLoss = new StateLoss();

  /** With `scratch`, a temporary folder, nothing is recorded or locked. `records` may be an earlier engine's. */
  constructor(
    private readonly root: string,
    readonly events: EventBus,
    jobs: number | undefined,
    scratch?: string,
    records?: RecordStore,
  ) {
    this.state = new StateDir(root, events, scratch, records);
    this.trash = new Trash(root, events, scratch);
    this.liveOutput = new LiveOutput(events);
    this.memory = new MemoryNeeds(this.state.peaks);
    this.retries = new Retries(this.memory, events);
    this.slots = new Slots(jobs, () => {
      const pipe = inheritedTokenPipe(process.env.MAKEFLAGS);
      if (pipe !== 'closed') return pipe;
      events.say('make has not passed on its job slots: to share them, put + before the command in the Makefile');
      return undefined;
    });
  }

  /** Takes the lock, reads the records and clears up after killed builds. Says whether another build may have been at work. */
  lock(signal: AbortSignal): Promise<boolean> {
    const { root, state } = this;
    return state.enter(signal, async (folder) =>
      (await import('./recover.ts')).recover(root, folder, state.records, this.trash),
    );
  }

  /** Reads the records without the lock, for a mode that changes nothing. */
  readRecords(): void {
    this.state.records.load((text) => this.events.warn(text));
  }

  /** As `plannerFor`. A cycle among the chains for files that a generator may yet remove is left for later. */
  async plan(project: Project, goals: readonly Task[], settings: Settings): Promise<Planner> {
    try {
      return this.plannerFor(project, goals, settings, settings.shortcut);
    } catch (error) {
      const next = project.dropGuesses?.(error) && project.redeclare?.();
      if (!next) throw error;
      return this.plannerFor(next, (await chooseGoals(next, settings, this.events)).tasks, settings);
    }
  }

  /** Selects what the goals need, and returns the planner for those tasks. */
  plannerFor(project: Project, goals: readonly Task[], { only, targets }: Wanted, shortcut?: Shortcut): Planner {
    const { graph, script } = project;
    const { records } = this.state;
    const overwriter = script === '' ? undefined : graph.files.find(script)?.producer;
    if (overwriter) {
      const hints = ['write to another path'];
      throw graph.blame(
        overwriter.chain,
        new ScriptError(`${script} cannot be an output: it is the script`, { hints }),
      );
    }
    const history = new RecordedHistory(records);
    let selection = shortcut?.select(project, goals, records) ?? select(graph, goals, history);
    if (graph.maps.size > 0 && lacksFiles(graph, selection))
      selection = select(graph, [...goals, ...graph.maps.keys()], history);
    if (only) keepOnly(graph, selection, ownTasks(graph, goals, targets));
    return new Planner(project, selection, records);
  }
}
