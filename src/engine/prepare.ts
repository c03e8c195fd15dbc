import { ScriptError } from '../base/errors.ts';
import { LazyCache } from '../cache/lazy-cache.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { removeEmptiedFolders, removeOutputs } from '../outputs/remove.ts';
import { andMore, type DisplacedFile, rescue } from '../outputs/rescue.ts';
import { findStaleOutputs, type StaleOutputs } from '../outputs/stale-outputs.ts';
import { Trash } from '../outputs/trash.ts';
import { Planner } from '../plan/planner.ts';
import type { Scope } from '../run/scope.ts';
import type { Slots } from '../schedule/slots.ts';
import type { Storage } from '../state/state-dir.ts';
import { MachineContext } from './machine-context.ts';
import type { Project, Settings } from './settings.ts';

/** `lasting` says whether a later build will find the journal. */
export function createScope(
  project: Project,
  settings: Settings,
  events: EventBus,
  storage: Storage,
  slots: Slots,
  lasting: boolean,
): Scope {
  const { graph, script } = project;
  const { records, journal } = storage;
  const overwriter = script === '' ? undefined : graph.files.find(script)?.producer;
  if (overwriter) {
    const hints = ['write to another path'];
    throw graph.blame(overwriter.chain, new ScriptError(`${script} cannot be an output: it is the script`, { hints }));
  }
  const planner = new Planner(graph, records, () => project.code());
  const context = new MachineContext(graph.root, lasting ? journal : undefined);
  const cache = settings.cache && new LazyCache(settings.cache);
  if (cache) context.defer(() => cache.close());
  return { graph, script, planner, settings, events, slots, context, cache, records, journal, createdAt: Date.now() };
}

/** The files that a build removes before it starts. */
export function leftoversOf(scope: Scope, tasks: readonly Task[]): FileNode[] {
  return leftoversIn(scope, tasks).files;
}

/** An old output that the script now imports is a source, whatever it was made from. */
function leftoversIn({ graph, records, script, planner }: Scope, tasks: readonly Task[]): StaleOutputs {
  const found = findStaleOutputs(graph, tasks, records, script);
  return { ...found, files: found.files.filter(({ name }) => !Object.hasOwn(planner.code(), name)) };
}

/** Removes what a clean build would not have, and returns it. */
export function sweep(scope: Scope, tasks: readonly Task[]): FileNode[] {
  const { graph, records, events } = scope;
  const leftovers = leftoversIn(scope, tasks);
  const doubtful = leftovers.files.filter((file) => leftovers.doubtful.has(file));
  const strays = doubtful.map((file): DisplacedFile => [file]);
  rescue(graph.root, strays, 'it lay among sources, but no chain makes it any more', events);
  const trash = new Trash(() => graph.root);
  const sure = leftovers.files.filter((file) => !leftovers.doubtful.has(file));
  // A record's id is the path of its task's main output.
  const removed = removeOutputs(sure, trash, (file) => records.get(file.name) !== undefined);
  trash.close();
  // The folders made for an output outlast it if its step failed or the user deleted it. A record's id is its path.
  const vanished = leftovers.records.filter(({ id }) => !id.startsWith(':')).map(({ id }) => graph.files.get(id));
  removeEmptiedFolders(graph, [...removed, ...doubtful, ...vanished]);
  for (const { id } of leftovers.records) records.delete(id);
  if (removed.length > 0) events.say(`removed ${andMore(removed)}, which no chain makes any more`);
  return [...removed, ...doubtful];
}
