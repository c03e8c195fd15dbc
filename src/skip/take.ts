import { joinTexts, type Lists, listsOf } from '../base/lists.ts';
import { withHeldStats } from '../fs/file.ts';
import { observe, type PathObservation } from '../fs/observation.ts';
import { withLooks } from '../fs/operations.ts';
import { NONE, type Task } from '../graph/model.ts';
import { isProgram } from '../graph/programs.ts';
import { select } from '../graph/select.ts';
import type { Script } from '../loader/load.ts';
import { findOnPath, pathDirs } from '../os/path-search.ts';
import { IS_LINUX } from '../os/platform.ts';
import { staleRecords } from '../outputs/stale-outputs.ts';
import { planSweep } from '../outputs/sweep.ts';
import { isTraceable } from '../plan/discover.ts';
import { firstMissing } from '../plan/inputs.ts';
import { Planner } from '../plan/planner.ts';
import { digestOfDeclarations } from './declarations.ts';
import { indexFiles } from './file-index.ts';
import type { LastBuild } from './last-build.ts';
import { Looks } from './looks.ts';
import { outlineOf } from './outline.ts';
import { type Basis, selectAgain } from './reuse.ts';
import { type Head, questionOf, type Snapshot, TaskState, variablesChecksum } from './snapshot.ts';

/** The variables that Node, the search for programs or `tsbuild/npm` read unobserved. */
const ALWAYS_COUNTED = [
  ...'NODE_OPTIONS LANG LC_* TZ PATHEXT HOME USERPROFILE TSBUILD_TEST_*'.split(' '),
  ...'npm_config_* NPM_CONFIG_* yarn_* YARN_*'.split(' '),
];

/**
 * Plans the build that has just ended once more, as the next one would, and notes all that this rests on.
 * Returns undefined if the next build has to find out for itself.
 */
export function takeSnapshot(
  ended: Planner,
  script: Script,
  last: LastBuild,
  basis: Basis | undefined,
): Snapshot | undefined {
  const { graph, records } = ended;
  const looks = new Looks(basis?.checked.looks ?? NONE);
  const states = basis?.checked.snapshot.states.slice() ?? new Uint8Array(graph.tasks.length);
  graph.programs.invalidate();
  const planner = withLooks(
    (path, question) => looks.add(observe(path, question)),
    () =>
      withHeldStats(() => {
        const next = nextPlanner(ended, basis);
        if (next) script.observer.during(() => planAll(next, basis?.reached ?? next.selection.tasks, states));
        return next;
      }),
  );
  if (!planner || script.observer.impurity) return undefined;

  for (const { listing } of planner.selection.globs.keys()) looks.addScan(listing);
  for (const [folder, real] of graph.files.linkedFolders()) looks.addLink(folder, real);
  const fixed = basis?.checked.snapshot ?? describeGraph(planner, script, last, states, looks);
  // These come after the scans, which may have read more of git's rules.
  for (const each of observationsOf(script)) looks.add(each);
  for (const each of script.registry.ignores.repositories) looks.addUnlessListed(each);
  const files = indexFiles(planner, basis, states, looks);
  if (!files || !looks.areConsistent) return undefined;
  records.flush();
  const variables = countedVariables(planner, script, last, basis);
  const head = { ...fixed.head, variables, records: records.currentVersion(), looks: looks.all() };
  return { ...fixed, ...files, states, head };
}

/** The paths that the script's graph rests on. */
export const observationsOf = ({ observations, observer, registry }: Script): PathObservation[] => [
  ...observations.paths,
  ...observer.premises.values(),
  ...registry.ignores.files.values(),
];

/** A depfile can name other variables after each run. */
function countedVariables(
  planner: Planner,
  { observations }: Script,
  { env }: LastBuild,
  basis: Basis | undefined,
): Head['variables'] {
  const read = observations.environment ? ['*'] : Object.keys(observations.variables);
  const earlier = basis?.checked.snapshot.head.variables[0] ?? ALWAYS_COUNTED;
  const patterns = new Set([...earlier, ...planner.graph.environments.counted, ...read]);
  for (const task of basis?.reached ?? planner.selection.tasks)
    for (const name of planner.variablesRead(task)) patterns.add(name);
  return [[...patterns], variablesChecksum([...patterns], env)];
}

/** Undefined if the next build would first remove stale outputs, or warn of some. */
function nextPlanner(ended: Planner, basis: Basis | undefined): Planner | undefined {
  const { project, graph, records, history } = ended;
  const { goals } = ended.selection;
  const selection = basis ? selectAgain(graph, goals, records, basis) : select(graph, goals, history);
  const next = selection && new Planner(project, selection, records);
  if (!next || (basis && !basis.checked.snapshot.head.hasStaleRecords)) return next;
  return planSweep(next).some(({ going, retires, warning }) => going.length > 0 || retires || warning)
    ? undefined
    : next;
}

/** The parts of a snapshot that stay the same for as long as the script and the dependencies do. */
function describeGraph(
  { graph, selection, records, project }: Planner,
  script: Script,
  { key, recalled }: LastBuild,
  states: Uint8Array,
  looks: Looks,
): Pick<Snapshot, 'order' | 'deps' | 'editors' | 'outline' | 'listed'> & {
  head: Omit<Head, 'records' | 'looks' | 'variables'>;
} {
  const { registry, sources, settings, candidates } = script;
  const { listings } = registry;
  for (const listing of listings) {
    if (recalled.has(listing) && recalled.get(listing)?.join('\0') !== listing.paths.join('\0'))
      looks.areConsistent = false;
    looks.addScan(listing);
  }
  const selected = (tasksOf: (task: Task) => readonly Task[]): Lists =>
    listsOf(graph.tasks, (task) =>
      states[task.index] ? tasksOf(task).flatMap(({ index }) => (states[index] ? index : [])) : NONE,
    );
  return {
    order: new Int32Array(selection.tasks.map((task) => task.index)),
    deps: selected((task) => selection.depsOf(task)),
    editors: selected((task) => task.editors),
    // A copy, since the server takes the same object to mean that a snapshot follows from another.
    outline: { ...(graph.outline ?? outlineOf(graph)) },
    listed: joinTexts(listings.flatMap((listing) => listing.paths)),
    head: {
      key,
      script: { sources, settings, candidates },
      declarations: digestOfDeclarations(script),
      listings: listings.map((listing) => [questionOf(listing), listing.paths.length]),
      total: selection.tasks.reduce((sum, task) => sum + task.stepCount, 0),
      hasStaleRecords: staleRecords(graph, records, project.script).length > 0,
      wantsServer: registry.configuration.server === true,
    },
  };
}

/** Fills in the tasks' `states`. A task counts as stale if a dependency does, or if its machine would have to be asked. */
function planAll(planner: Planner, tasks: readonly Task[], states: Uint8Array): void {
  const { selection } = planner;
  const isStale = (task: Task): boolean => {
    if (selection.depsOf(task).some((dep) => states[dep.index] === TaskState.stale)) return true;
    if (task.stepCount === 0) return firstMissing(task, () => false) !== undefined;
    return task.steps.some((step) => step.machine) || planner.whyRun(task, false) !== undefined;
  };
  for (const task of tasks) states[task.index] = isStale(task) ? TaskState.stale : TaskState.upToDate;
  statWorkingFolders(planner, tasks);
  // A step that went untraced is stale once strace is installed, so the places where that may appear count.
  if (IS_LINUX && tasks.some((task) => task.steps.some(isTraceable)))
    findOnPath('strace', pathDirs(), (path) => isProgram(planner.graph.files.get(path)));
}

/** A command's paths change when its folder, or one above that, is moved and leaves a link behind. */
function statWorkingFolders({ graph }: Planner, tasks: readonly Task[]): void {
  const dirs = new Set<string>();
  for (const { steps } of tasks) for (const { calls } of steps) for (const { dir } of calls) if (dir) dirs.add(dir);
  for (const dir of dirs) {
    const { folder } = graph.files.get(dir).stat();
    if (folder !== '.') dirs.add(folder);
  }
}
