import type { EventBus } from '../events/event-bus.ts';
import { STATE_FOLDER, tryStat } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import { throughGroups } from '../graph/groups.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { ownTasks } from '../graph/own-tasks.ts';
import { findTargets, UnknownTarget } from '../graph/select.ts';
import { isAbsolute, resolve } from '../os/paths.ts';
import { cleanOutputs } from '../outputs/clean.ts';
import { findStaleOutputs } from '../outputs/stale-outputs.ts';
import { Engine } from './engine.ts';
import { chooseGoals, isSelective } from './goals.ts';
import { withRecords } from './run-once.ts';
import type { Project, Settings } from './settings.ts';

/** Removes what the targets' steps made or, with no target, what any step made. Returns the names, sorted. */
export async function clean(project: Project, settings: Settings, events: EventBus): Promise<string[]> {
  const { graph } = project;
  const engine = new Engine(graph.root, events, settings.jobs);
  const { records } = engine.state;
  // A project that was never built gets no .tsbuild.
  const mode = tryStat(`${graph.root}/${STATE_FOLDER}`) ? settings.mode : 'dry-run';
  const removed = await withRecords(engine, { ...settings, mode }, async () => {
    const stale = findStaleOutputs(graph, records, project.script).flatMap(({ files }) => files);
    const named = new Set<FileNode>();
    // The path of an output that no chain makes any more is a target here, and nowhere else.
    const targets = settings.targets.filter((target) => {
      const paths = graph.byName.has(target)
        ? []
        : [settings.cwd, graph.root].map((base) => graph.files.get(resolve(base, target)).path);
      const found = paths
        .map((path) => stale.filter((file) => `${file.path}/`.startsWith(`${path}/`)))
        .find(({ length }) => length > 0);
      for (const file of found ?? []) named.add(file);
      return !found || isTarget(project, target, settings.cwd);
    });
    const wanted = { ...settings, targets };
    let goals: readonly Task[] | undefined;
    if (targets.length === 0 && named.size > 0) goals = [];
    else if (isSelective(wanted)) goals = (await chooseGoals(project, wanted, events, graph.tasks)).tasks;
    const tasks = goals && engine.plannerFor(project, goals, wanted).selection.tasks;
    // A group such as `all` is no way to name a protected output, unless it has only those, as `install` does.
    const isNaming = (goal: Task): boolean =>
      settings.only === true || throughGroups(graph, [goal]).every((task) => isProtected(graph, task) || task === goal);
    const own = ownTasks(graph, targets.length > 0 ? (goals ?? []).filter(isNaming) : [], targets);
    return cleanOutputs(
      project,
      { tasks, named: own, isNamed: (file) => named.has(file), dryRun: mode !== 'build' },
      records,
      engine.trash,
    );
  });
  return removed ?? [];
}

const isProtected = ({ files }: Graph, { chain, outputs }: Task): boolean =>
  chain.options.precious === true || outputs.some((file) => isAbsolute(files.keyOf(file)));

function isTarget({ graph }: Project, target: string, cwd: string): boolean {
  try {
    return findTargets(graph, [target], cwd).length > 0;
  } catch (error) {
    if (error instanceof UnknownTarget) return false;
    throw error;
  }
}
