import type { Reason } from '../events/events.ts';
import { type ContentStamp, MISSING } from '../fs/file.ts';
import type { FileTable } from '../fs/file-table.ts';
import { isToolCache } from '../fs/node-modules.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { Outcome, type TaskRecord } from '../state/record.ts';
import { isListing, kindOf } from '../state/stamp-kinds.ts';
import { commandDifference, listDifference } from './differences.ts';
import { type Amend, sameInput, sameOutput } from './stamps.ts';

/** What a task would run, and on what, as things stand. */
export interface TaskSignature {
  readonly command: string;
  /** The declared inputs, then the files that its arguments name. */
  readonly inputs: readonly FileNode[];
  /** For a traced task: `TracedStamps.same`. */
  readonly sameTraced?: ((file: FileNode, recorded: ContentStamp) => boolean | undefined) | undefined;
  readonly declaredCount: number;
  /** Whether a source with a new mtime and the same content counts as unchanged. A file that an argument names always does. */
  readonly byContent: boolean;
}

const NEW: Reason = { kind: 'new', text: 'it has not run before' };
const FAILED: Reason = { kind: 'unfinished', text: 'it failed last time' };
const CANCELLED: Reason = { kind: 'unfinished', text: 'it did not finish last time' };

/** The up-to-date rule: why the task must run, or undefined if all is as its record has it. */
export function whyStale(
  task: Task,
  record: TaskRecord | undefined,
  signature: TaskSignature,
  files: FileTable<Task>,
  amend?: Amend,
): Reason | undefined {
  if (!record) return NEW;
  // The record of a first run that was killed has no command.
  const change = record.command === '' ? undefined : changeSince(record, signature, files, amend);
  if (record.outcome === Outcome.passed) return change ?? outputChange(task, record, files, amend);
  return change ?? (record.outcome === Outcome.failed ? FAILED : CANCELLED);
}

/** What differs in the command or in what it reads. */
export function changeSince(
  record: TaskRecord,
  signature: TaskSignature,
  files: FileTable<Task>,
  amend?: Amend,
): Reason | undefined {
  const { inputs, command, declaredCount, byContent } = signature;
  let sameList = inputs.length === record.inputCount;
  for (let i = 0; sameList && i < inputs.length; i++)
    sameList = (inputs[i] as FileNode).name === record.name(record.inputAt(i));
  if (!sameList) {
    const [before, names] = [record.inputNames(), inputs.map((file) => file.name)];
    // A changed argument is a better reason than the file that it names.
    const isSameDeclared = names.slice(0, declaredCount).every((name, i) => name === before[i]);
    if (command === record.command || !isSameDeclared || before.length > inputs.length)
      return { kind: 'input', text: listDifference(before, names, names.slice(declaredCount)) };
  }
  if (command !== record.command) return { kind: 'command', text: commandDifference(record.command, command) };
  for (let i = 0; i < inputs.length; i++) {
    const at = record.inputAt(i);
    const file = inputs[i] as FileNode;
    if (!sameInput(record, at, file, amend, byContent || i >= declaredCount))
      return inputChanged(record.stamp(at), file);
  }
  for (let i = 0; i < record.discoveredCount; i++) {
    const at = record.discoveredAt(i);
    const file = record.sharedEntry(i).fileIn(files);
    const same = signature.sameTraced?.(file, record.stamp(at)) ?? sameInput(record, at, file, amend, byContent);
    if (!same) return inputChanged(record.stamp(at), file);
  }
  return undefined;
}

function inputChanged(recorded: ContentStamp, file: FileNode): Reason {
  const reason = (what: string): Reason => ({ kind: 'input', text: `${file.name} ${what}` });
  if (file.stat().size === MISSING) return reason('is gone');
  if (isListing(recorded)) return { kind: 'input', text: `the names in the folder ${file.name} changed` };
  if (kindOf(recorded) === 'changedDuringRun') return reason('changed while the step last ran');
  return reason(kindOf(recorded) === 'missing' ? 'has appeared' : 'changed');
}

/** Which of the task's outputs is missing or changed. */
export function outputChange(
  task: Task,
  record: TaskRecord,
  files: FileTable<Task>,
  amend?: Amend,
): Reason | undefined {
  const { outputs } = task;
  if (record.outputCount < outputs.length) return NEW;
  for (let i = 0; i < record.outputCount; i++) {
    const at = record.outputAt(i);
    let file = outputs[i];
    if (!file) {
      const role = record.role(at);
      if (role === 'state') continue;
      file = files.get(record.name(at));
      if (role === 'preexisting' && kindOf(record.stamp(at)) === 'obstacle') {
        if (file.exists) continue;
        return { kind: 'output', text: `${file.name} no longer keeps its output directory standing` };
      }
      // The script has since given this file of the output directory to another step.
      if (file.producer || isToolCache(file.name)) continue;
      file.writer = task;
    }
    if (sameOutput(record, at, file, amend)) continue;
    return { kind: 'output', text: `its output ${file.name} ${file.exists ? 'was changed' : 'is missing'}` };
  }
  return undefined;
}
