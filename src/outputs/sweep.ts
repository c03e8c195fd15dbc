import type { EventBus } from '../events/event-bus.ts';
import type { Task } from '../graph/model.ts';
import type { Planner } from '../plan/planner.ts';
import { MappedRecords } from './mapped-records.ts';
import { removeEmptiedFolders, removeOutputs } from './remove.ts';
import { findStaleOutputs, type StaleOutputs } from './stale-outputs.ts';
import { andMore, type DisplacedFile, rescue, Trash } from './trash.ts';

const mappedRecords = (planner: Planner): MappedRecords | undefined =>
  planner.graph.maps.size > 0 ? new MappedRecords(planner) : undefined;

/** The stale outputs that a build removes before it starts. One that the script now imports is a source, and stays. */
export function outputsToSweep(planner: Planner, mapped = mappedRecords(planner)): StaleOutputs {
  const { graph, selection, records, project } = planner;
  const found = findStaleOutputs(graph, selection.tasks, records, project.script, mapped);
  return { ...found, files: found.files.filter(({ name }) => !Object.hasOwn(planner.code(), name)) };
}

/** Removes what a clean build would not have. The folders that `running` tasks are about to write in stay. */
export function sweep(planner: Planner, events: EventBus, running: readonly Task[] = []): void {
  const { graph, records } = planner;
  const mapped = mappedRecords(planner);
  mapped?.save();
  const leftovers = outputsToSweep(planner, mapped);
  const doubtful = leftovers.files.filter((file) => leftovers.doubtful.has(file));
  const strays = doubtful.map((file): DisplacedFile => [file]);
  rescue(graph.root, strays, 'it lay among sources, but no chain makes it any more', events);
  const trash = new Trash(() => graph.root);
  const sure = leftovers.files.filter((file) => !leftovers.doubtful.has(file));
  // A record's id is the path of its task's main output.
  const removed = removeOutputs(sure, trash, (file) => (file.producer ?? records.get(file.name)) !== undefined);
  trash.close();
  // The folders made for an output outlast it if its step failed or the user deleted it. A record's id is its path.
  const vanished = leftovers.records.filter(({ id }) => !id.startsWith(':')).map(({ id }) => graph.files.get(id));
  removeEmptiedFolders(graph, [...removed, ...doubtful, ...vanished], running);
  for (const { id } of leftovers.records) records.delete(id);
  const gone = removed.filter((file) => !file.producer);
  if (gone.length > 0) events.say(`removed ${andMore(gone)}, which no chain makes any more`);
}
