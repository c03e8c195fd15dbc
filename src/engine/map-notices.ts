import type { EventBus } from '../events/event-bus.ts';
import type { Graph } from '../graph/graph.ts';
import { Linker, NO_HISTORY } from '../graph/link.ts';
import type { Task } from '../graph/model.ts';
import { chainName } from '../graph/names.ts';
import { Selection } from '../graph/selection.ts';

const MOST_NAMED = 3;

/** For a mode that runs nothing: says which maps wait on a generator for which `mayRun` is true. */
export function tellOfMaps(graph: Graph, events: EventBus, mayRun = (_task: Task, _map: Task): boolean => true): void {
  if (graph.maps.size === 0) return;
  const linker = new Linker(graph, NO_HISTORY, new Selection([], graph.tasks));
  // A map inside another is there once for each match, and is told of once.
  const waiting = new Map<string, Set<string>>();
  for (const [task, { error }] of graph.maps) {
    const where = `the glob().map() at ${graph.locate(task.chain)}`;
    if (error) events.warn(`${where} fails on the files that match now: ${error.message}`);
    for (const dep of linker.link(task).filter((each) => each.steps.length > 0 && mayRun(each, task)))
      waiting.set(where, (waiting.get(where) ?? new Set<string>()).add(`"${chainName(graph, dep.chain)}"`));
  }
  for (const [where, names] of waiting) {
    const more = names.size > MOST_NAMED ? ` and ${names.size - MOST_NAMED} more` : '';
    const generators = [...names].slice(0, MOST_NAMED).join(', ') + more;
    events.say(`${where} waits on ${generators}, so only its chains for the files that match now are known`);
  }
}
