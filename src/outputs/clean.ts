import type { EventBus } from '../events/event-bus.ts';
import { parentName } from '../fs/file-table.ts';
import { isNodeModules } from '../fs/node-modules.ts';
import { entriesOf } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import type { FileNode } from '../graph/model.ts';
import type { Selection } from '../graph/selection.ts';
import type { Project } from '../plan/planner.ts';
import { sameOutput } from '../plan/stamps.ts';
import type { RecordStore } from '../state/record-store.ts';
import { StaleOutputUse } from './classify-stale.ts';
import { recordedOutputs, removeEmptiedFolders, removeOutputs } from './remove.ts';
import { staleRecords, unclaimedOutputs } from './stale-outputs.ts';
import { andMore, Trash } from './trash.ts';

/** Removes what the selected tasks made or, with no selection, what any task made. Returns the names, sorted. */
export function removeAllOutputs(
  project: Project,
  selection: Selection | undefined,
  records: RecordStore,
  events: EventBus,
  dryRun: boolean,
): string[] {
  const { graph } = project;
  const tasks = selection?.tasks ?? graph.tasks;
  const departed = selection ? [] : staleRecords(graph, records, project.script);
  const claims = tasks.map((task) => recordedOutputs(graph, task, records.get(task.id)));
  const made = claims.flatMap(({ intact }) => intact);
  const stale = new Set([
    ...departed.flatMap((record) => unclaimedOutputs(graph, record)),
    ...made.filter((file) => !graph.outputs.producerOf(file)),
  ]);
  const { nowSources } = new StaleOutputUse(graph, graph.tasks, records, stale);
  for (const file of stale.size > 0 ? toolsOf(project) : []) nowSources.add(file);
  const outputs = [...made, ...stale].filter((file) => !stale.has(file) || !nowSources.has(file));
  const removable = [...new Set([...outputs, ...claims.flatMap(({ state }) => state)])];
  for (const { preexisting } of claims) {
    const [first] = preexisting;
    if (first && isNodeModules(first.name)) events.say(`kept ${first.name}, which only a package manager empties`);
    else if (first) events.say(`kept ${andMore(preexisting)}, which was there before its step first ran`);
  }
  for (const { name } of claims.flatMap(({ altered }) => altered)) {
    events.say(`kept ${name}, which was changed after its step wrote it`);
  }
  const ids = [...tasks, ...departed].map(({ id }) => id);
  const files = withoutForeignFilesBehindLinks(graph, removable, records, ids);
  if (dryRun) return sortedNames(wouldGo(graph, files));
  const trash = new Trash(() => graph.root);
  const removed = removeOutputs(files, trash, (file) => (file.producer ?? records.get(file.name)) !== undefined);
  trash.close();
  // The folders made for an output outlast it if its step failed.
  const attempted = tasks.flatMap((task) => (records.get(task.id) ? task.outputs : []));
  removeEmptiedFolders(graph, [...removed, ...attempted]);
  for (const id of ids) records.delete(id);
  return sortedNames(removed);
}

const sortedNames = (files: readonly FileNode[]): string[] => files.map((file) => file.name).sort();

/** The sources that no step names: the script's own imports, and the programs that it runs. */
function toolsOf({ graph, code }: Project): FileNode[] {
  const steps = graph.tasks.flatMap((task) => task.steps);
  const programs = steps.flatMap((step) => step.calls.flatMap((call) => graph.programs.lookUp(step, call).file ?? []));
  return [...programs, ...Object.keys(code()).map((name) => graph.files.get(name))];
}

/** Behind a linked folder, a file goes only if it is the very one that a step wrote there. */
function withoutForeignFilesBehindLinks(
  graph: Graph,
  files: FileNode[],
  records: RecordStore,
  ids: string[],
): FileNode[] {
  const doubtful = new Set(files.filter(({ path }) => graph.files.throughLinks(path) !== path));
  for (const id of doubtful.size > 0 ? ids : []) {
    const record = records.get(id);
    if (!record) continue;
    for (const { name, stamp, position } of record.outputs()) {
      const file = graph.files.get(name);
      const same = doubtful.has(file) && stamp.identity === file.stat().settledIdentity;
      if (same && sameOutput(record, position, file)) doubtful.delete(file);
    }
  }
  return files.filter((file) => !doubtful.has(file));
}

/** A folder goes only if all that it holds does. */
function wouldGo(graph: Graph, files: readonly FileNode[]): FileNode[] {
  const gone = new Map<string, number>();
  return files
    .toSorted((a, b) => b.name.length - a.name.length)
    .filter((file) => {
      const key = graph.files.keyOf(file);
      if (file.realFolder && entriesOf(file.path).length > (gone.get(key) ?? 0)) return false;
      gone.set(parentName(key), (gone.get(parentName(key)) ?? 0) + 1);
      return true;
    });
}
