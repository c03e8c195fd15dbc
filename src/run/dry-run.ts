import type { BuildEvent, Reason, Totals } from '../events/events.ts';
import { type FileNode, GlobInput, nodeOf, type Task } from '../graph/model.ts';
import { stepInfo } from '../graph/names.ts';
import { sourcesOf } from '../graph/tasks.ts';
import { FORCED } from '../plan/planner.ts';
import type { ServiceNeeds } from '../schedule/service-needs.ts';
import type { Scope } from './scope.ts';
import { ShellScript } from './shell-script.ts';

type Plan = Extract<BuildEvent, { type: 'step-plan' }> & { lines: string[] };

/** Tells which steps would run, as a script for `sh`, and changes nothing. `leftovers` would be removed first. */
export async function dryRun(
  scope: Scope,
  tasks: readonly Task[],
  needs: ServiceNeeds,
  leftovers: readonly FileNode[],
): Promise<Totals> {
  const { graph, planner, events, settings } = scope;
  const script = new ShellScript(scope);
  const removal = script.remove(leftovers);
  for (const file of leftovers) file.assumeGone();
  const stale = new Set<Task>();
  const plans: Plan[] = [];
  const plan = (task: Task, reason: Reason): void => {
    stale.add(task);
    for (const step of task.steps) {
      const lines = settings.mode === 'question' ? [] : script.linesOf(task, step);
      plans.push({ type: 'step-plan', step: stepInfo(graph, task, step), reason, lines });
    }
  };
  const serving: Reason = { kind: 'always', text: 'it is a service' };
  let total = 0;
  for (const task of tasks) {
    total += task.steps.length;
    if (task.steps.length === 0) continue;
    await planner.prepare(task, scope.context);
    const present = planner.signature(task);
    let reason = needs.targets.has(task) ? serving : undefined;
    if (!task.service) {
      reason = settings.force ? FORCED : planner.whyAlways(task);
      const coming = reason || stale.size === 0 ? undefined : staleInput(scope, task, present.inputs, stale);
      const own = reason ?? planner.whyStale(task, present);
      reason = own?.kind === 'input' ? (coming ?? own) : (own ?? coming);
    }
    for (const service of reason ? needs.of(task) : []) if (!stale.has(service)) plan(service, serving);
    if (reason) plan(task, reason);
  }
  if (settings.mode === 'dry-run') {
    plans[0]?.lines.unshift(...script.opening(), ...removal);
    plans.at(-1)?.lines.push(...script.closing());
  }
  if (plans.length === 0)
    for (const file of leftovers) events.say(`would remove ${file.name}, which no chain makes any more`);
  for (const task of events.wantsSkips ? tasks : []) {
    if (!stale.has(task))
      for (const step of task.steps) events.emit({ type: 'step-skip', step: stepInfo(graph, task, step) });
  }
  for (const each of plans) events.emit(each);
  return { ran: plans.length, restored: 0, upToDate: total - plans.length, failed: 0, notRun: 0 };
}

/** Without running a step there is no knowing whether it writes the same bytes, so what reads them counts as stale. */
function staleInput(
  { graph, planner }: Scope,
  task: Task,
  inputs: readonly FileNode[],
  stale: Set<Task>,
): Reason | undefined {
  const { outputs, files } = graph;
  const read = [...inputs, ...planner.discovered(task).map((name) => files.get(name))];
  const makerOf = (file: FileNode): Task | undefined =>
    outputs.producerOf(file) ?? (task.indirect?.includes(file) ? outputs.producerThroughLinks(file) : undefined);
  let file = read.find((each) => stale.has(makerOf(each) as Task));
  for (const source of file ? [] : task.steps.flatMap((step) => sourcesOf(step))) {
    if (!(source instanceof GlobInput)) continue;
    const folders = (task.deps ?? []).filter((dep) => stale.has(dep)).flatMap((dep) => dep.outputs);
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
