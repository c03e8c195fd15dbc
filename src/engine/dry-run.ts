import { clock } from '../base/clock.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { Reason } from '../events/events.ts';
import { type FileNode, GlobInput, nodeOf, sourcesOf, type Task } from '../graph/model.ts';
import { stepInfo } from '../graph/names.ts';
import { outputsToSweep } from '../outputs/sweep.ts';
import type { Planner } from '../plan/planner.ts';
import { ShellScript } from '../run/shell-script.ts';
import type { Decision, Runner, TaskResult } from '../schedule/runner.ts';
import { Scheduler } from '../schedule/scheduler.ts';
import { type Slot, Slots } from '../schedule/slots.ts';
import type { Engine } from './engine.ts';
import { chooseGoals } from './goals.ts';
import { MachineContext } from './machine-context.ts';
import { MapMatches } from './map-matches.ts';
import { tellOfMaps } from './map-notices.ts';
import { ServiceNeeds } from './service-needs.ts';
import type { Result, Settings } from './settings.ts';

const SERVICE: Reason = { kind: 'always', text: 'it is a service' };
const MAP: Reason = { kind: 'input', text: 'the matches of a map may change' };

interface Forecast {
  readonly planner: Planner;
  readonly script: ShellScript;
  /** The outputs that would be removed first, and the script's lines that do so. */
  readonly swept: readonly FileNode[];
  readonly removal: readonly string[];
  readonly stale: ReadonlyMap<Task, Reason>;
}

/** A runner that only notes which tasks would run, and why. */
class DryRunner implements Runner {
  readonly stale = new Map<Task, Reason>();
  readonly slots = new Slots(1);
  readonly needs: ServiceNeeds;
  /** The maps whose generators would run, and the groups that wait for those. */
  private readonly open = new Set<Task>();

  constructor(
    private readonly planner: Planner,
    private readonly machines: MachineContext,
    private readonly force: boolean,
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
    const own = planner.whyRun(task, this.force, signature);
    const upstream =
      stale.size > 0 && (!own || own.kind === 'input') && staleInput(planner, task, signature.inputs, stale);
    const reason = upstream || (own ?? (task.named.some((each) => this.open.has(each)) ? MAP : undefined));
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
  const { planner, script, swept, removal, stale } = await foresee(engine, first, settings);
  const { graph, selection } = planner;
  const total = selection.tasks.reduce((sum, task) => sum + task.steps.length, 0);
  events.emit({ type: 'build-start', total });
  const waits = (task: Task, map: Task): boolean => selection.has(map) && stale.has(task);
  if (graph.unknownTarget && stale.size === 0) throw graph.unknownTarget;
  tellOfMaps(graph, events, waits);
  const plans = [...stale].flatMap(([task, reason]) =>
    task.steps.map((step) => {
      const lines = settings.mode === 'question' ? [] : script.linesOf(task, step);
      return { type: 'step-plan', step: stepInfo(graph, task, step), reason, lines } as const;
    }),
  );
  if (settings.mode === 'dry-run') {
    plans[0]?.lines.unshift(...script.opening(), ...removal);
    plans.at(-1)?.lines.push(...script.closing());
  }
  if (plans.length === 0)
    for (const { name } of swept) events.say(`would remove ${name}, which no chain makes any more`);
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
  const swept = outputsToSweep(planner).files;
  const removal = script.remove(swept);
  for (const file of swept) file.assumeGone();
  const stale = await findStale(planner, settings, engine.events);
  const willDo = graph.maps.size === 0 || new MapMatches(planner).confirmKnown(stale.keys());
  const next = willDo ? undefined : project.redeclare?.();
  if (!next) return { planner, script, swept, removal, stale };
  const { tasks } = await chooseGoals(next, settings, engine.events);
  return foresee(engine, engine.plannerFor(next, tasks), settings);
}

/** The tasks that would run, in an order that works. Each service comes just before the first task that needs it. */
async function findStale(planner: Planner, { force, signal }: Settings, events: EventBus): Promise<Map<Task, Reason>> {
  const machines = new MachineContext(planner.graph.root, undefined);
  const { stale, needs } = await new Promise<DryRunner>((resolve, reject) => {
    const runner = new DryRunner(planner, machines, force, reject);
    const hooks = { onIdle: () => resolve(runner) };
    signal.addEventListener('abort', () => reject(signal.reason), { once: true });
    new Scheduler(planner.selection, runner, runner.slots, hooks, signal).advance();
  }).finally(() => machines.close(events));
  const ordered = new Map<Task, Reason>();
  for (const task of planner.selection.tasks) {
    const reason = stale.get(task);
    for (const service of reason ? needs.of(task) : []) ordered.set(service, SERVICE);
    if (reason) ordered.set(task, reason);
  }
  return ordered;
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
