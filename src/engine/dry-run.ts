import { clock } from '../base/clock.ts';
import type { Reason } from '../events/events.ts';
import { type FileNode, GlobInput, nodeOf, sourcesOf, type Task } from '../graph/model.ts';
import { stepInfo } from '../graph/names.ts';
import { type ComeBack, findComeBack } from '../outputs/come-back.ts';
import { planSweep, type Verdict } from '../outputs/sweep.ts';
import { andMore } from '../outputs/trash.ts';
import type { Planner } from '../plan/planner.ts';
import type { TaskSignature } from '../plan/staleness.ts';
import { sameInput } from '../plan/stamps.ts';
import { ShellScript } from '../run/shell-script.ts';
import type { Decision, Runner, TaskResult } from '../schedule/runner.ts';
import { Scheduler } from '../schedule/scheduler.ts';
import { type Slot, Slots } from '../schedule/slots.ts';
import type { Engine } from './engine.ts';
import { chooseGoals } from './goals.ts';
import { MachineContext } from './machine-context.ts';
import { MapMatches } from './map-matches.ts';
import { tellOfMaps } from './map-notices.ts';
import { checkMade } from './only.ts';
import { ServiceNeeds } from './service-needs.ts';
import type { Result, Settings } from './settings.ts';

const SERVICE: Reason = { kind: 'always', text: 'it is a service' };
const IN_TRASH: Reason = { kind: 'output', text: 'its last good outputs come back, and it does not run' };
const MAP: Reason = { kind: 'input', text: 'the matches of a map may change' };

interface Forecast {
  readonly planner: Planner;
  readonly script: ShellScript;
  /** What would become of the stale outputs, and the script's lines that take some away. */
  readonly swept: readonly Verdict[];
  readonly removal: readonly string[];
  readonly runner: DryRunner;
  readonly stale: ReadonlyMap<Task, Reason>;
}

/** A runner that only notes which tasks would run, and why. */
class DryRunner implements Runner {
  readonly stale = new Map<Task, Reason>();
  /** The stale tasks that run only if an earlier one writes other bytes. */
  readonly uncertain = new Set<Task>();
  /** Those that need only have files put back. */
  readonly comeBacks = new Map<Task, ComeBack>();
  readonly slots = new Slots(1);
  readonly needs: ServiceNeeds;
  /** The maps whose generators would run, and the groups that wait for those. */
  private readonly open = new Set<Task>();

  constructor(
    private readonly planner: Planner,
    private readonly machines: MachineContext,
    private readonly settings: Settings,
    private readonly trash: Engine['trash'],
    private readonly onError: (error: unknown) => void,
  ) {
    this.needs = new ServiceNeeds(planner.selection);
  }

  plan(task: Task): Decision {
    const { planner, stale } = this;
    if (task.steps.length === 0) {
      const isMap = planner.graph.maps.has(task);
      const mayChange = (dep: Task): boolean => this.open.has(dep) || (isMap && stale.has(dep));
      if (planner.selection.depsOf(task).some(mayChange)) this.open.add(task);
      return { kind: 'done' };
    }
    const until = planner.prepare(task, this.machines);
    if (until) return { kind: 'wait', until };
    const signature = planner.signature(task);
    if (task.service) return this.needs.targets.has(task) ? { kind: 'run', reason: SERVICE } : { kind: 'done' };
    let own = planner.whyRun(task, this.settings.force, signature);
    const found = own && own.kind !== 'forced' ? findComeBack(planner, task, this.trash) : undefined;
    if (found) own = found.files.size + found.leftovers.length + found.folders.length > 0 ? IN_TRASH : undefined;
    const upstream =
      stale.size > 0 && (!own || found || own.kind === 'input') && staleInput(planner, task, signature.inputs, stale);
    const reason = upstream || (own ?? (task.named.some((each) => this.open.has(each)) ? MAP : undefined));
    if (found && reason === IN_TRASH) this.comeBacks.set(task, found);
    else if (reason !== own && (!own || found || !hasOwnChange(planner, task, signature, stale)))
      this.uncertain.add(task);
    else if (reason && this.settings.only && stale.size === 0) checkMade(planner, task);
    return reason ? { kind: 'run', reason } : { kind: 'done' };
  }

  async run(task: Task, reason: Reason, slot: Slot): Promise<TaskResult> {
    this.stale.set(task, reason);
    this.slots.release(slot);
    return { status: 'ran' };
  }

  explain(task: Task, thrown: unknown) {
    this.onError(thrown);
    return { error: this.planner.graph.blame(task.chain, thrown) };
  }

  lastRun(): undefined {}
}

/** Emits the steps that would run, as a script for `sh`, and changes nothing. */
export async function dryRun(engine: Engine, first: Planner, settings: Settings, startedAt: number): Promise<Result> {
  const { events } = engine;
  const { planner, script, swept, removal, runner, stale } = await foresee(engine, first, settings);
  const { graph, selection } = planner;
  const total = selection.tasks.reduce((sum, task) => sum + task.steps.length, 0);
  events.emit({ type: 'build-start', total });
  const waits = (task: Task, map: Task): boolean => selection.has(map) && stale.has(task);
  if (graph.unknownTarget && stale.size === 0) throw graph.unknownTarget;
  tellOfMaps(graph, events, waits);
  const plans = [...stale].flatMap(([task, reason]) =>
    task.steps.map((step) => {
      const certain = !runner.uncertain.has(task);
      const lines = settings.mode === 'question' ? [] : script.linesOf(task, step, certain, runner.comeBacks.get(task));
      return { type: 'step-plan', step: stepInfo(graph, task, step), reason, lines, certain } as const;
    }),
  );
  if (settings.mode === 'dry-run') {
    plans[0]?.lines.unshift(...script.opening(), ...removal);
    plans.at(-1)?.lines.push(...script.closing());
  }
  for (const { going, why, warning } of swept) {
    for (const { name } of going) events.say(`would remove ${name}, which no chain makes any more: ${why}`);
    if (warning) events.warn(warning);
  }
  const users = script.usersFiles;
  if (users.length > 0)
    events.list(
      'info',
      `would replace ${andMore(users)}, which may be yours, and keep it in the trash`,
      users.map(({ name }) => name),
    );
  for (const task of events.wantsSkips ? selection.tasks.filter((each) => !stale.has(each)) : [])
    for (const step of task.steps) events.emit({ type: 'step-skip', step: stepInfo(graph, task, step) });
  for (const plan of plans) events.emit(plan);
  const totals = { ran: plans.length, restored: 0, upToDate: total - plans.length, failed: 0, notRun: 0 };
  events.emit({ type: 'build-end', ...totals, duration: clock() - startedAt, interrupted: false, failing: [] });
  return { totals, errors: [], interrupted: false, selection, graph };
}

/** What a build would remove and run. As in a build, the graph is replaced once a map's matches are known to need that. */
async function foresee(engine: Engine, planner: Planner, settings: Settings): Promise<Forecast> {
  const { graph, project } = planner;
  const script = new ShellScript(planner);
  const swept = planSweep(planner);
  const going = swept.flatMap((verdict) => verdict.going);
  const removal = script.remove(going, () => true);
  for (const file of going) file.assumeGone();
  const { runner, stale } = await findStale(engine, planner, settings);
  const willDo = graph.maps.size === 0 || new MapMatches(planner).confirmKnown(stale.keys());
  const next = willDo ? undefined : project.redeclare?.();
  if (!next) return { planner, script, swept, removal, runner, stale };
  const { tasks } = await chooseGoals(next, settings, engine.events);
  return foresee(engine, engine.plannerFor(next, tasks, settings), settings);
}

/** The tasks that would run, in an order that works. Each service comes just before the first task that needs it. */
async function findStale(
  { events, trash }: Engine,
  planner: Planner,
  settings: Settings,
): Promise<Pick<Forecast, 'runner' | 'stale'>> {
  const { signal } = settings;
  const machines = new MachineContext(planner.graph.root, undefined);
  const runner = await new Promise<DryRunner>((resolve, reject) => {
    const runner = new DryRunner(planner, machines, settings, trash, reject);
    const hooks = { onIdle: () => resolve(runner) };
    signal.addEventListener('abort', () => reject(signal.reason), { once: true });
    new Scheduler(planner.selection, runner, runner.slots, hooks, signal).advance();
  }).finally(() => machines.close(events));
  const { stale, needs } = runner;
  const ordered = new Map<Task, Reason>();
  for (const task of planner.selection.tasks) {
    const reason = stale.get(task);
    for (const service of reason ? needs.of(task) : []) ordered.set(service, SERVICE);
    if (reason) ordered.set(task, reason);
  }
  return { runner, stale: ordered };
}

/** Whether an input has come, gone or changed that none of the `stale` tasks makes. */
function hasOwnChange(
  planner: Planner,
  task: Task,
  signature: TaskSignature,
  stale: ReadonlyMap<Task, Reason>,
): boolean {
  const { graph, records } = planner;
  const { inputs, declaredCount, byContent, sameTraced } = signature;
  const record = records.get(task.id);
  if (!record) return true;
  const isSettled = (file: FileNode): boolean => !stale.has(graph.outputs.producerOf(file) as Task);
  const [before, words] = [new Set(record.inputNames()), new Set(inputs.slice(declaredCount))];
  return (
    inputs.some((file) => isSettled(file) && !before.has(file.name)) ||
    record.allInputs().some(({ name, stamp, position }) => {
      const file = graph.files.get(name);
      return (
        isSettled(file) &&
        !(sameTraced?.(file, stamp) ?? sameInput(record, position, file, undefined, byContent || words.has(file)))
      );
    })
  );
}

/** Without running a step there is no knowing whether it writes the same bytes, so what reads them counts as stale. */
function staleInput(
  { graph, history, selection }: Planner,
  task: Task,
  inputs: readonly FileNode[],
  stale: ReadonlyMap<Task, Reason>,
): Reason | undefined {
  const { outputs, files } = graph;
  const read = [...inputs, ...history.discovered(task).map((name) => files.get(name))];
  const makerOf = (file: FileNode): Task | undefined =>
    outputs.producerOf(file) ??
    (selection.indirectInputs.get(task)?.includes(file) ? outputs.producerThroughLinks(file) : undefined);
  let file = read.find((each) => stale.has(makerOf(each) as Task));
  for (const source of file ? [] : task.steps.flatMap((step) => sourcesOf(step))) {
    if (!(source instanceof GlobInput)) continue;
    const folders = selection
      .depsOf(task)
      .filter((dep) => stale.has(dep))
      .flatMap((dep) => dep.outputs);
    const holds = (folder: FileNode): boolean =>
      source.listing.bases().some((base) => `${base}/`.startsWith(`${folder.path}/`));
    const mayBeFolder = (output: FileNode): boolean => outputs.folders.has(output) || output.stat().size < 0;
    const optional = source.optional && nodeOf(source.optional);
    if (optional && stale.has(makerOf(optional) as Task)) file ??= optional;
    const writer = outputs.patterns.feeding(source.listing).find((each) => stale.has(each) && each !== task);
    file ??= writer?.patterns.flatMap((listing) => listing.bases()).map((base) => files.get(base))[0];
    file ??= folders.find((each) => holds(each) || (mayBeFolder(each) && source.listing.reaches(each.path)));
  }
  return file && { kind: 'input', text: `${file.name} would be made again` };
}
