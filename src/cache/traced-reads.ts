/** How a variant describes the discovered inputs that only a trace gives: links, listings and folders. */
import { readlinkSync } from 'node:fs';
import type { ContentStamp } from '../fs/file.ts';
import { withoutRoot } from '../fs/file-table.ts';
import { tryLstat, tryStat } from '../fs/operations.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { isTraced } from '../plan/discover.ts';
import type { InputSnapshot } from '../plan/input-snapshot.ts';
import type { Planner } from '../plan/planner.ts';
import { type TracedKind, tracedKindOf } from '../plan/traced-stamps.ts';
import type { CacheContext } from './context.ts';
import type { Seen } from './entry.ts';
import { isOfStamp } from './fingerprints.ts';

const kindOfText = (text: string): TracedKind | undefined =>
  /^traced (link|listing|folder)/.exec(text)?.[1] as TracedKind | undefined;

function textOf(planner: Planner, task: Task, name: string, kind: TracedKind): string {
  const { files, root } = planner.graph;
  const { path } = files.get(name);
  if (kind === 'listing') return `traced listing ${planner.tracedStamps.listingDigest(task, files.get(name))}`;
  if (kind === 'folder') return `traced folder ${tryStat(path)?.isDirectory()}`;
  return `traced link ${tryLstat(path)?.isSymbolicLink() && withoutRoot(JSON.stringify(readlinkSync(path)), root)}`;
}

/** A discovered input as a variant keeps it, or undefined if it is no longer as its stamp has it. */
export async function describeRead(
  { planner, prints }: CacheContext,
  task: Task,
  name: string,
  stamp: ContentStamp,
): Promise<string | undefined> {
  const kind = tracedKindOf(stamp);
  if (kind) {
    const text = textOf(planner, task, name, kind);
    return planner.tracedStamps.same(task, planner.graph.files.get(name), stamp) ? text : undefined;
  }
  const print = await prints.of(name, true);
  return isOfStamp(print, stamp) ? print.text : undefined;
}

/** If all that a variant's run discovered is the same here, returns the files that were stat'ed afresh to tell. */
export async function checkReads(
  { planner, prints }: CacheContext,
  { task, stamps }: InputSnapshot,
  reads: readonly Seen[],
): Promise<FileNode[] | undefined> {
  const statted: FileNode[] = [];
  try {
    for (const [name, text] of reads) {
      const kind = kindOfText(text);
      if (kind) {
        if (textOf(planner, task, name, kind) !== text) return undefined;
        continue;
      }
      const file = planner.graph.files.get(name);
      file.restat();
      statted.push(file);
      const print = prints.knownOf(file) ?? (await (file.size < 0 ? prints.of(name, true) : prints.ofInput(file)));
      const stamp = stamps.get(file);
      // The record would keep that stamp, although the file has changed since.
      if (print.text !== text || (stamp && !isOfStamp(print, stamp))) return undefined;
    }
  } catch {
    // What cannot be read is not what the run saw.
    return undefined;
  }
  return statted;
}

/** Makes what a variant's run discovered the discovered inputs of the task that is restored from it. */
export function adoptReads(inputs: InputSnapshot, reads: readonly Seen[]): void {
  const { planner, task } = inputs;
  const { files, root } = planner.graph;
  for (const [name, text] of reads) {
    const kind = kindOfText(text);
    const missing = text.startsWith('missing');
    if (kind) {
      const file = files.get(name).invalidate();
      const stamp = planner.tracedStamps.of(task, file, kind);
      inputs.addTraced(file, stamp && textOf(planner, task, name, kind) === text ? stamp : 'changed');
    } else if (missing && task.steps.some(isTraced)) inputs.addTraced(files.get(name), 'mayBeMissing');
    else inputs.discover(name, root, missing);
  }
}
