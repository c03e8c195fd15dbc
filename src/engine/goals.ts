import { ScriptError } from '../base/errors.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { Graph } from '../graph/graph.ts';
import { isOfPackage, throughGroups } from '../graph/groups.ts';
import type { Task } from '../graph/model.ts';
import { Packages } from '../graph/packages.ts';
import { appendArgs, stepsTakingArgs } from '../graph/pass-args.ts';
import { findTargets, select, UnknownTarget } from '../graph/select.ts';
import { RecordedHistory } from '../plan/history.ts';
import { Planner, type Project } from '../plan/planner.ts';
import { RecordStore } from '../state/record-store.ts';
import type { Wanted } from './settings.ts';

/** The tasks to build and, if there are none, the reason. */
export interface Goals {
  readonly tasks: readonly Task[];
  readonly whyNone: string;
}

/** Whether the call asks for less than a mode such as `--clean` takes by itself. */
export const isSelective = ({ targets, args = [], filter = [], affected }: Wanted): boolean =>
  targets.length + args.length + filter.length > 0 || Boolean(affected);

/**
 * Finds the targets, narrows them by `filter` and `affected`, and hands them the words after `--`. With no target it
 * starts from `unnamed`, or else from the default chains.
 */
export async function chooseGoals(
  project: Project,
  wanted: Wanted,
  events: EventBus,
  unnamed?: readonly Task[],
): Promise<Goals> {
  const { graph } = project;
  try {
    return await narrow(project, wanted, events, unnamed);
  } catch (error) {
    // The maps come first, since one of them may declare the target. The goals are chosen again for each graph.
    const open = [...graph.maps].flatMap(([task, map]) => (map.confirmed ? [] : task));
    if (!(error instanceof UnknownTarget) || unnamed || open.length === 0) throw error;
    graph.unknownTarget = error;
    return { tasks: open, whyNone: '' };
  }
}

async function narrow(project: Project, wanted: Wanted, events: EventBus, unnamed?: readonly Task[]): Promise<Goals> {
  const { graph } = project;
  const { targets, cwd, args = [], filter = [], affected } = wanted;
  let tasks = targets.length === 0 && unnamed ? unnamed : findNamed(graph, wanted);
  const passesArgs = args.length > 0 && !(targets.length === 0 && unnamed) && stepsTakingArgs(graph, tasks).length > 0;
  if (args.length > 0 && !passesArgs) {
    if (!wanted.argsMayBeTargets)
      throw new ScriptError('no target takes the args', { hints: ['give passArgs: true to the step that should'] });
    tasks = findTargets(graph, [...targets, ...args], cwd);
  }
  let whyNone =
    graph.chains.length === 0 ? 'the script registers no chain' : 'no chain is built by default: name a target';
  if (filter.length > 0) {
    if (tasks.length > 0) whyNone = 'no target belongs to a package that the filter chooses';
    tasks = ofPackages(graph, tasks, new Packages(graph).filter(filter, cwd));
  }
  if (affected && tasks.length > 0)
    ({ tasks, whyNone } = await onlyAffected(project, tasks, affected === true ? undefined : affected, events));
  if (passesArgs) for (const step of stepsTakingArgs(graph, tasks)) appendArgs(step, args);
  return { tasks, whyNone };
}

function findNamed(graph: Graph, { targets, cwd, affected, targetHint }: Wanted): Task[] {
  try {
    return findTargets(graph, targets, cwd);
  } catch (error) {
    const hint = affected === true ? 'to compare with a git ref, write --affected=REF' : targetHint;
    if (hint === undefined || !(error instanceof ScriptError)) throw error;
    throw new UnknownTarget(error.message, { hints: [...error.hints, hint] });
  }
}

function ofPackages(graph: Graph, goals: readonly Task[], names: ReadonlySet<string>): Task[] {
  return throughGroups(graph, goals, isOfPackage).filter(
    (task) => names.has(task.chain.options.package?.name ?? '') || graph.maps.has(task),
  );
}

async function onlyAffected(
  project: Project,
  goals: readonly Task[],
  ref: string | undefined,
  events: EventBus,
): Promise<Goals> {
  const { graph } = project;
  const members = throughGroups(graph, goals);
  const changes = (await import('../fs/git-changes.ts')).gitChanges(graph.root, ref);
  if (typeof changes === 'string') {
    events.warn(`every target counts as affected, since ${changes}`);
    return { tasks: members, whyNone: 'the targets have no steps' };
  }
  const records = new RecordStore(graph.root);
  // The build itself reports damaged records.
  records.load(() => {});
  const planner = new Planner(project, select(graph, members, new RecordedHistory(records)), records);
  const affected = new (await import('../plan/affected.ts')).Affected(planner, changes);
  if (affected.scriptChange)
    events.say(
      `every target counts as affected, since the script depends on ${graph.files.key(affected.scriptChange)}`,
    );
  const reached = affected.tasks();
  // The lock is not held yet, so another build may still change what was just seen.
  for (const file of graph.files.all()) file.invalidate();
  graph.programs.invalidate();
  return {
    tasks: members.filter((task) => reached.has(task)),
    whyNone: `no change since the merge base with ${changes.ref} reaches a target`,
  };
}
