/** A file that an argument names, as `gen.sh` in `sh gen.sh`, is an input unless the step itself changes it. */
import type { ContentStamp } from '../fs/file.ts';
import type { Graph } from '../graph/graph.ts';
import { type FileNode, NONE, type Task } from '../graph/model.ts';
import type { Selection } from '../graph/selection.ts';
import type { Entry, TaskRecord } from '../state/record.ts';
import { CHANGED_DURING_RUN, changedWord, changesLeft, kindOf } from '../state/stamp-kinds.ts';
import { isToolState } from './inputs.ts';

/**
 * Nothing tells who changed a file during a step. So a file that no finished run has left alone gets a count, which
 * falls with each run that changes it. Above `WATCHED` the step runs again. At `WATCHED` the change is taken for the
 * step's, and later ones still count. At `OWN` the file is no input.
 */
const WATCHED = 1;
const OWN = 0;
const PROGRAM_SOURCE = /\.(?:[cm]?[jt]s|(?:ba|z)?sh|py|rb|pl|lua|php|awk|sed|jq|r|ps1|bat|cmd)$/i;

/** The counts in a record, by file name. */
function countsIn(record: TaskRecord | undefined): Map<string, number> {
  const marks = record && record.discoveredCount > 0 ? record.discovered() : NONE;
  return new Map(marks.flatMap(({ name, stamp }) => (kindOf(stamp) === 'word' ? [[name, changesLeft(stamp)]] : [])));
}

function undeclaredWords(graph: Graph, paths: readonly FileNode[], declared: readonly FileNode[]): FileNode[] {
  const known = paths.length > 0 ? new Set(declared) : undefined;
  return paths.filter((file) => !known?.has(file) && !isToolState(graph, file));
}

function isRegular(file: FileNode): boolean {
  try {
    return file.stat().size >= 0;
  } catch {
    // A word may by chance lead into a folder that cannot be entered.
    return false;
  }
}

/** The files that the task's arguments name, and that count as inputs beside the `declared` ones. */
export function wordInputs(
  graph: Graph,
  paths: readonly FileNode[],
  declared: readonly FileNode[],
  record: TaskRecord | undefined,
): readonly FileNode[] {
  const files = undeclaredWords(graph, paths.filter(isRegular), declared);
  if (files.length === 0) return NONE;
  const counts = countsIn(record);
  return files.filter((file) => counts.get(file.name) !== OWN);
}

/** The files that a task's arguments name, as they stood before it started. */
export class WordSnapshot {
  /** Set by `finish`: a word changed during the run, and the step must run again, or must at least not be cached. */
  change: 'rerun' | 'uncertain' | undefined;
  private readonly before = new Map<FileNode, ContentStamp | undefined>();
  private readonly counts: ReadonlyMap<string, number>;

  constructor(
    graph: Graph,
    private readonly selection: Selection,
    task: Task,
    declared: readonly FileNode[],
    private readonly record: TaskRecord | undefined,
  ) {
    this.counts = countsIn(record);
    for (const file of undeclaredWords(graph, selection.wordsOf(task) ?? NONE, declared))
      this.before.set(file, this.stamp(file));
  }

  /** The entries for the record. Only a run that went to its end, as `ran` says, shows that it leaves a file alone. */
  finish(ran: boolean): { inputs: Entry[]; discovered: Entry[] } {
    const inputs: Entry[] = [];
    const discovered: Entry[] = [];
    const known = new Set(this.before.size > 0 ? this.record?.inputNames() : NONE);
    for (const [file, before] of this.before) {
      const { name } = file;
      const after = this.stamp(file);
      const last = this.counts.get(name);
      const isEdited = before?.size !== after?.size || before?.digest !== after?.digest;
      if (known.has(name) && last === undefined) {
        if (isEdited) this.change = 'rerun';
        if (before) inputs.push({ name, stamp: after && !isEdited ? after : CHANGED_DURING_RUN });
        continue;
      }
      let count: number | undefined;
      if (isEdited || before?.mtime !== after?.mtime)
        count = before && after ? Math.max(OWN, (last ?? this.firstCount(file)) - 1) : OWN;
      else if (!ran && after) count = last ?? this.firstCount(file);
      if (count !== undefined) discovered.push({ name, stamp: changedWord(count) });
      if (!after || count === OWN) continue;
      const reruns = isEdited && count !== WATCHED;
      if (isEdited) this.change = reruns ? 'rerun' : (this.change ?? 'uncertain');
      inputs.push({ name, stamp: reruns ? CHANGED_DURING_RUN : after });
    }
    return { inputs, discovered };
  }

  /** A program's source is hardly ever written by its own run. A file that several steps name and write is a log. */
  private firstCount(file: FileNode): number {
    if (file.executable || PROGRAM_SOURCE.test(file.name)) return WATCHED + 2;
    let users = 0;
    for (const words of this.selection.allWords().values()) if (words.includes(file) && ++users > 1) return OWN + 1;
    return WATCHED + 1;
  }

  private stamp(file: FileNode): ContentStamp | undefined {
    if (!isRegular(file)) return isRegular(file.invalidate()) ? file.stamp() : undefined;
    file.restat();
    return file.size >= 0 ? file.stamp() : undefined;
  }
}
