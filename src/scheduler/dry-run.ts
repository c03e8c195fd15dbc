import { dirname, resolve } from 'node:path';
import { STATE_FOLDER, tryStat } from '../disk/operations.ts';
import type { BuildEvent, Reason, Totals } from '../events/events.ts';
import { pathFrom } from '../graph/arguments.ts';
import { binFolders } from '../graph/environment.ts';
import { Matcher, type Node, nodeOf, type Step, type Task } from '../graph/model.ts';
import { chainName, stepInfo, stepName } from '../graph/names.ts';
import { productsOf, sourcesOf } from '../graph/tasks.ts';
import { quote, quoteAll } from '../machine/shell-words.ts';
import { FORCED } from '../planner/planner.ts';
import { invocationsOf } from './command/invocation.ts';
import { printing, shellLine } from './command/shell-line.ts';
import type { Scope } from './job/scope.ts';
import { ownedOutputs } from './remove.ts';
import type { ServiceNeeds } from './service-needs.ts';

const SCRATCH = `${STATE_FOLDER}/dry-run`;

type Plan = Extract<BuildEvent, { type: 'step-plan' }> & { lines: string[] };

/** Tells which steps would run, as a script for `sh`, and changes nothing. `leftovers` would be removed first. */
export async function dryRun(
  scope: Scope,
  tasks: readonly Task[],
  needs: ServiceNeeds,
  leftovers: readonly Node[],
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
    await planner.identify(task, scope.context);
    const present = planner.present(task);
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
  inputs: readonly Node[],
  stale: Set<Task>,
): Reason | undefined {
  const { outputs, files } = graph;
  const read = [...inputs, ...planner.discovered(task).map((name) => files.get(name))];
  const makerOf = (file: Node): Task | undefined =>
    outputs.makerOf(file) ?? (task.indirect?.includes(file) ? outputs.makerThroughLinks(file) : undefined);
  let file = read.find((each) => stale.has(makerOf(each) as Task));
  for (const source of file ? [] : task.steps.flatMap((step) => sourcesOf(step))) {
    if (!(source instanceof Matcher)) continue;
    const folders = (task.deps ?? []).filter((dep) => stale.has(dep)).flatMap((dep) => dep.outputs);
    const holds = (folder: Node): boolean =>
      source.listing.bases().some((base) => `${base}/`.startsWith(`${folder.path}/`));
    const mayBeFolder = (output: Node): boolean => outputs.folders.has(output) || output.look().size < 0;
    file ??= folders.find((each) => holds(each) || (mayBeFolder(each) && source.listing.reaches(each.path)));
  }
  return file && { kind: 'input', text: `${file.name} would be made again` };
}

/** The shell lines that do what the build would. */
class ShellScript {
  private readonly folders = new Set(['.']);
  private usesScratch = false;

  constructor(private readonly scope: Scope) {}

  opening(): string[] {
    const { root } = this.scope.graph;
    const bins = binFolders(root).filter(
      (folder, i) => (i === 0 && tryStat(`${root}/package.json`)) || tryStat(folder),
    );
    const scratch = quote(SCRATCH);
    return [
      // In braces, the shell reads all of it before a command can read the rest from stdin.
      `{ set -e; cd ${quote(root)}`,
      ...(bins.length > 0 ? [`export PATH=${quote(bins.join(':'))}:"$PATH"`] : []),
      ...(this.usesScratch
        ? [`mkdir -p ${scratch}; trap ${quote(`rm -rf ${scratch}; rmdir ${STATE_FOLDER} 2>/dev/null || :`)} EXIT`]
        : []),
    ];
  }

  closing(): string[] {
    return ['} </dev/null'];
  }

  remove(files: readonly Node[]): string[] {
    const paths = (folders: boolean): string[] =>
      files.filter((file) => file.realFolder === folders).map((file) => this.path(file));
    const [plain, folders] = [paths(false), paths(true).sort().reverse()];
    const lines: string[] = [];
    for (let i = 0; i < plain.length; i += 500) lines.push(`rm -f ${quoteAll(plain.slice(i, i + 500))}`);
    if (folders.length > 0) lines.push(`rmdir ${quoteAll(folders)} 2>/dev/null || :`);
    for (const folder of folders) this.folders.delete(folder);
    return lines;
  }

  linesOf(task: Task, step: Step): string[] {
    const { graph } = this.scope;
    if (step.calls.length === 0) {
      return [
        `# chain ${JSON.stringify(chainName(graph, task.chain))} calls a function: ${JSON.stringify(stepName(step))}`,
      ];
    }
    const scratch = (name: string): string => {
      this.usesScratch = true;
      return `${SCRATCH}/${task.index}-${name}`;
    };
    const invocations = invocationsOf(graph, step, scratch);
    const flag = invocations.length > 1 ? resolve(graph.root, scratch('failed')) : '';
    const line = shellLine(invocations, { root: graph.root, machine: step.machine, failureFlag: flag });
    const responses = invocations.flatMap(({ response, call }) =>
      response
        ? `${printing(response.text)} > ${quote(graph.files.key(resolve(graph.root, call.dir, response.path)))}`
        : [],
    );
    return [...this.clearWay(task, step), ...responses, step.spec.service ? `${line} &` : line];
  }

  private clearWay(task: Task, step: Step): string[] {
    const { graph, records } = this.scope;
    const outputs = productsOf(step).flatMap((place) => nodeOf(place) ?? []);
    const isIn = (file: Node): boolean => outputs.some((output) => `${file.path}/`.startsWith(`${output.path}/`));
    const old = new Set([
      ...ownedOutputs(graph, task, records.get(task.id)).filter(isIn),
      ...outputs.filter((file) => file.look().size >= 0),
    ]);
    const lines = step.spec.options.keepOutput ? [] : this.remove([...old]);
    for (const output of outputs) {
      const folder = graph.outputs.folders.has(output) ? this.path(output) : dirname(this.path(output));
      if (!this.folders.has(folder)) lines.push(`mkdir -p ${quote(folder)}`);
      this.folders.add(folder);
    }
    return lines;
  }

  private path(file: Node): string {
    return pathFrom(this.scope.graph.files, '', file.name);
  }
}
