/** `--touch`: records outputs that exist as up to date, and runs nothing. They are the user's, and are never cached. */

import type { EventBus } from '../events/event-bus.ts';
import { FOLDER, hashAll } from '../fs/file.ts';
import { GitIgnores } from '../fs/git-ignores.ts';
import { Listing } from '../fs/listing.ts';
import { logsOf } from '../graph/calls.ts';
import type { FileNode, Step, Task } from '../graph/model.ts';
import { chainName } from '../graph/names.ts';
import { leftByFailure } from '../outputs/come-back.ts';
import { matchesOf, membersOf } from '../outputs/members.ts';
import { recordedFiles } from '../outputs/recorded.ts';
import { planSweep } from '../outputs/sweep.ts';
import { andMore } from '../outputs/trash.ts';
import { isNeverInput, isTraced } from '../plan/discover.ts';
import { InputSnapshot, outlastTick } from '../plan/input-snapshot.ts';
import type { Planner } from '../plan/planner.ts';
import { checkInputs } from '../plan/preflight.ts';
import { ToolState } from '../plan/tool-state.ts';
import { type Entry, Flag, Outcome, TaskRecord } from '../state/record.ts';
import { markUserProvided } from '../state/stamp-kinds.ts';
import { Engine } from './engine.ts';
import { chooseGoals } from './goals.ts';
import { MachineContext } from './machine-context.ts';
import { withRecords } from './run-once.ts';
import type { Project, Settings } from './settings.ts';

/** Headers and libraries, which `./configure` and the like leave where git ignores them. */
const FOR_COMPILERS = /\.(?:h|hh|hpp|hxx|inc|inl|def|a|so|dylib|lib)$/i;

/** Says what it has accepted, and what a build would still run. Returns how many outputs it accepted. */
export async function touch(project: Project, settings: Settings, events: EventBus): Promise<number | undefined> {
  const { graph } = project;
  const { tasks: goals } = await chooseGoals(project, settings, events);
  const engine = new Engine(graph.root, events, settings.jobs);
  const machines = new MachineContext(graph.root, undefined);
  return withRecords(engine, settings, async () => {
    const planner = await engine.plan(project, goals, settings);
    checkInputs(graph, planner.selection);
    // Nothing is swept, but globs must leave out what they will in a build.
    for (const { going } of planSweep(planner)) for (const file of going) graph.outputs.leftOut.add(file);
    const acceptor = new Acceptor(planner, events, settings.only === true);
    await outlastTick(planner.createdAt);
    try {
      for (const task of planner.selection.tasks.filter(({ steps, service }) => steps.length > 0 && !service)) {
        for (let until = planner.prepare(task, machines); until; until = planner.prepare(task, machines)) await until;
        settings.signal.throwIfAborted();
        if (!planner.whyAlways(task) && planner.whyStale(task)) await acceptor.consider(task);
      }
    } finally {
      await machines.close(events);
    }
    acceptor.warnOfUnknownReads();
    return acceptor.count;
  });
}

class Acceptor {
  count = 0;
  private readonly accepted = new Set<Task>();
  private readonly ignores: GitIgnores;
  /** The accepted outputs of steps that find some of their inputs only as they run. */
  private readonly unknownReads: FileNode[] = [];
  private sources: FileNode[] | undefined;

  constructor(
    private readonly planner: Planner,
    private readonly events: EventBus,
    /** The user has named these very steps. */
    private readonly isInsistent: boolean,
  ) {
    this.ignores = new GitIgnores(planner.graph.root);
  }

  async consider(task: Task): Promise<void> {
    const { planner, events } = this;
    const { graph } = planner;
    const name = chainName(graph, task.chain);
    if (!task.hasOutputs && this.edits(task) && task.handed.every((file) => this.accepted.has(file.producer as Task)))
      return this.record(task, []);
    const members = this.membersOf(task);
    const logs = logsOf(graph, task);
    const results = [...task.outputs, ...members].filter(
      (file) => file.exists && file.size !== FOLDER && !logs.has(file.name),
    );
    const isEmpty = (file: FileNode): boolean =>
      file.size === FOLDER && !members.some(({ path }) => path.startsWith(`${file.path}/`));
    const missing = task.outputs.filter(
      (file) => !graph.outputs.optional.has(file) && !logs.has(file.name) && (!file.exists || isEmpty(file)),
    );
    if (missing.length > 0) return events.say(`still missing: ${missing.map((file) => file.name).join(', ')}`);
    if (results.length === 0) return events.say(`still to run: "${name}", which has no output to accept`);
    const refusal = this.whyRefuse(task, results);
    if (refusal) return events.say(`still to run: "${name}", since ${refusal}`);
    await this.record(task, [...task.outputs, ...members]);
    this.count += results.length;
    events.list(
      'info',
      `accepted ${andMore(results)}`,
      results.map((file) => file.name),
    );
  }

  warnOfUnknownReads(): void {
    if (this.unknownReads.length === 0) return;
    this.events.warn(
      `only a run shows what ${andMore(this.unknownReads)} was made from. Until then it counts as made from every source in the project`,
    );
  }

  /** What lies in the task's folders or matches its patterns, but for state, sources and what git tracks. */
  private membersOf(task: Task): FileNode[] {
    const { graph } = this.planner;
    const state = new ToolState(this.planner, task);
    const folders = task.outputs.filter((file) => file.invalidate().stat().size === FOLDER);
    const places = [...folders.map(({ path }) => path), ...task.patterns.flatMap((listing) => listing.bases())];
    const tracked = new Set(places.flatMap((path) => this.ignores.trackedUnder(path)));
    const inputs = new Set(this.planner.signature(task).inputs);
    return [...folders.flatMap((folder) => membersOf(graph, folder)), ...matchesOf(graph, task, true)].filter(
      (file) => !tracked.has(file.path) && !inputs.has(file) && !state.covers(file) && !graph.outputs.leftOut.has(file),
    );
  }

  /** Why the task's results, which exist, cannot be taken for finished ones. The text follows "since". */
  private whyRefuse(task: Task, results: readonly FileNode[]): string | undefined {
    const { planner, isInsistent } = this;
    const { graph, records } = planner;
    const leftover = leftByFailure(planner, task).find((file) => results.includes(file));
    if (leftover) return `a run that did not pass left ${leftover.name}`;
    const recorded = recordedFiles(graph, task, records.get(task.id));
    const isAsLeft = results.every((file) => recorded.get(file)?.isSame);
    if (isAsLeft && task.editors.some(({ id }) => records.get(id)?.passed === false))
      return 'a later step of its chain did not pass';
    if (isAsLeft && !isInsistent && records.get(task.id)?.outcome === Outcome.failed)
      return 'it failed last time; add --only to accept its earlier output';
    if (task.editors.some((editor) => !this.edits(editor) && !records.get(editor.id)))
      return 'a later step may edit its output in place; name that with .to(), or give the step a chain of its own';
    return undefined;
  }

  private edits(task: Task): boolean {
    return task.steps.some((step) => step.inPlace === 'named') || this.planner.history.sawEdit(task);
  }

  private async record(task: Task, outputs: readonly FileNode[]): Promise<void> {
    const { planner, events } = this;
    const { records, project } = planner;
    const last = records.get(task.id);
    const snapshot = await InputSnapshot.take(planner, task);
    snapshot.restored = true;
    const { inputs, discovered } = snapshot.finish(false);
    for (const file of outputs) file.writer = task;
    await hashAll(outputs);
    const entry = (file: FileNode): Entry => {
      const isPlaced = file.producer === task && file.symlink && file.size === FOLDER;
      const stamp = isPlaced ? markUserProvided(file.outputStamp()) : file.outputStamp();
      return { name: file.name, stamp, role: file.exists && file.size !== FOLDER ? 'adopted' : undefined };
    };
    const isHanded = ({ name }: Entry): boolean =>
      !task.hasOutputs && task.handed.some((file) => `${name}/`.startsWith(`${file.name}/`));
    const known = new Set(discovered.map(({ name }) => name));
    const record = TaskRecord.of({
      id: task.id,
      script: project.script,
      command: snapshot.signature.command,
      outcome: Outcome.passed,
      duration: last?.duration ?? 0,
      flags: Flag.slow | ((last?.flags ?? 0) & (Flag.lostInput | Flag.consumed)),
      endedAt: Date.now(),
      inputs: inputs.map((each) => (isHanded(each) ? { ...each, role: 'edited' } : each)),
      discovered: discovered.concat(this.possibleReads(task, outputs).filter(({ name }) => !known.has(name))),
      outputs: outputs.map(entry),
    });
    records.put(record.set(Flag.precious, task.chain.options.precious === true));
    this.accepted.add(task);
    for (const made of task.hasOutputs ? [] : task.handed.map((file) => records.get((file.producer as Task).id)))
      if (made) records.amend(made.set(Flag.edited));
    const absent = snapshot.signature.inputs.filter((file) => !file.exists);
    if (absent.length > 0)
      events.warn(
        `${task.id} counts as up to date only until ${andMore(absent)} is made: make that first, then use --touch --only`,
      );
  }

  /** What the step may read beyond its declared inputs. An earlier run does not tell, since an edit may have added some. */
  private possibleReads(task: Task, [output]: readonly FileNode[]): Entry[] {
    if (!task.steps.some(findsInputs)) return [];
    const { graph, selection } = this.planner;
    const all = { include: ['**'], exclude: ['**/node_modules'], dot: false, dir: '' } as const;
    this.sources ??= new Listing(graph.root, all, this.ignores).paths
      .map((path) => graph.files.get(path))
      .filter((file) => graph.outputs.producerOf(file) || FOR_COMPILERS.test(file.name) || !this.ignores.has(file.path))
      .filter((file) => !isNeverInput(graph, file) && !Object.hasOwn(this.planner.code(), file.name));
    if (output) this.unknownReads.push(output);
    const earlier = selection.allDepsOf(task);
    const isReadable = (maker: Task | undefined): boolean => !maker || (maker !== task && earlier.has(maker));
    return this.sources
      .filter((file) => isReadable(graph.outputs.producerOf(file)))
      .map((file) => ({ name: file.name, stamp: file.stamp() }));
  }
}

/** Whether the step may find inputs as it runs: by a trace, in a depfile, or with `track`. */
const findsInputs = (step: Step): boolean =>
  isTraced(step) ||
  step.depfiles.some(Boolean) ||
  (step.calls.length === 0 && /\btrack\b/.test(String(step.spec.work)));
