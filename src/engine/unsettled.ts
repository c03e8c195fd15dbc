import type { EventBus } from '../events/event-bus.ts';
import type { Reason } from '../events/events.ts';
import { removeFile, STATE_FOLDER, tryRead, writeAtomically } from '../fs/operations.ts';
import type { Task } from '../graph/model.ts';
import { chainName } from '../graph/names.ts';
import type { Planner } from '../plan/planner.ts';

const WARN_AT = 2;

/**
 * Warns of the tasks that are stale straight after their own success, for the second build in a row. One such build
 * proves nothing, since the user may have saved a file during it. The counts are kept in `.tsbuild/unsettled`.
 */
export function warnOfUnsettled(planner: Planner, succeeded: readonly Task[], events: EventBus): void {
  try {
    if (succeeded.length > 0) countAndWarn(planner, succeeded, events);
  } catch {
    // The warning is only advice. Whatever is in its way fails the next build, with its cause.
  }
}

function countAndWarn(planner: Planner, succeeded: readonly Task[], events: EventBus): void {
  const { graph, records } = planner;
  const path = `${graph.root}/${STATE_FOLDER}/unsettled`;
  const counts = readCounts(path);
  const hadAny = counts.size > 0;
  for (const task of succeeded) {
    const record = records.get(task.id);
    if (!record || task.service || planner.whyAlways(task)) continue;
    // A later step may have changed this one's outputs.
    for (const name of record.outputNames()) graph.files.get(name).restat();
    const reason = planner.whyStale(task);
    const count = (counts.get(task.id) ?? 0) + 1;
    if (reason) counts.set(task.id, Math.min(count, WARN_AT));
    else counts.delete(task.id);
    if (reason && count === WARN_AT)
      events.warn(
        `chain "${chainName(graph, task.chain)}" is stale again after each run: ${reason.text}. ${fixFor(reason)}`,
      );
  }
  if (counts.size > 0) writeAtomically(path, JSON.stringify([...counts]));
  else if (hadAny) removeFile(path);
}

function fixFor({ kind }: Reason): string {
  if (kind === 'output')
    return 'Another step changes that file: give each step its own output, or edit the file in a later step of the same chain';
  if (kind === 'command') return 'Make its arguments the same each time';
  return 'If it is a source, have the step leave it as it is. If it is a by-product, declare it in makes and take it out of the inputs';
}

function readCounts(path: string): Map<string, number> {
  try {
    return new Map(JSON.parse(String(tryRead(path) ?? '[]')));
  } catch {
    return new Map();
  }
}
