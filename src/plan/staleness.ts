import type { Reason } from '../events/events.ts';
import { MISSING } from '../fs/file.ts';
import type { FileTable } from '../fs/file-table.ts';
import { isToolCache } from '../fs/node-modules.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { Outcome, type TaskRecord } from '../state/record.ts';
import { commandDifference, listDifference } from './differences.ts';
import { type Amend, CHANGED_DURING_RUN, IN_THE_WAY, sameInput, sameOutput } from './stamps.ts';

/** What a task would run, and on what, as things stand. */
export interface TaskSignature {
  readonly command: string;
  readonly inputs: readonly FileNode[];
}

const NEW: Reason = { kind: 'new', text: 'it has not run before' };
const FAILED: Reason = { kind: 'unfinished', text: 'it failed last time' };
const CANCELLED: Reason = { kind: 'unfinished', text: 'it did not finish last time' };

/** The up-to-date rule: why the task must run, or undefined if all is as its record has it. */
export function whyStale(
  task: Task,
  record: TaskRecord | undefined,
  present: TaskSignature,
  files: FileTable<Task>,
  amend?: Amend,
): Reason | undefined {
  if (!record) return NEW;
  const change = changeSince(record, present, files, amend);
  if (record.outcome === Outcome.passed) return change ?? outputChange(task, record, files, amend);
  return change ?? (record.outcome === Outcome.failed ? FAILED : CANCELLED);
}

/** What differs in the command or in what it reads. */
export function changeSince(
  record: TaskRecord,
  present: TaskSignature,
  files: FileTable<Task>,
  amend?: Amend,
): Reason | undefined {
  const { inputs, command } = present;
  const { inputsEnd, discoveredEnd } = record;
  let sameList = inputs.length === inputsEnd;
  for (let i = 0; sameList && i < inputsEnd; i++) sameList = (inputs[i] as FileNode).name === record.name(i);
  if (!sameList) {
    const [before, now] = [record.names(0, inputsEnd), inputs.map((file) => file.name)];
    return { kind: 'input', text: listDifference(before, now) };
  }
  if (command !== record.command) return { kind: 'command', text: commandDifference(record.command, command) };
  for (let i = 0; i < discoveredEnd; i++) {
    const file = i < inputsEnd ? (inputs[i] as FileNode) : files.get(record.name(i));
    if (!sameInput(record, i, file, amend))
      return { kind: 'input', text: `${file.name} ${inputNews(record, i, file)}` };
  }
  return undefined;
}

function inputNews(record: TaskRecord, entry: number, file: FileNode): string {
  const { size } = record.stamp(entry);
  if (file.size === MISSING) return 'is gone';
  if (size === CHANGED_DURING_RUN.size) return 'changed while the step last ran';
  return size === MISSING ? 'has appeared' : 'changed';
}

/** Which of the task's outputs is missing or changed. */
export function outputChange(
  task: Task,
  record: TaskRecord,
  files: FileTable<Task>,
  amend?: Amend,
): Reason | undefined {
  const { discoveredEnd, end } = record;
  const { outputs } = task;
  if (end - discoveredEnd < outputs.length) return NEW;
  for (let i = discoveredEnd; i < end; i++) {
    let file = outputs[i - discoveredEnd];
    if (!file) {
      const role = record.role(i);
      if (role === 'state') continue;
      file = files.get(record.name(i));
      if (role === 'preexisting' && record.stamp(i).size === IN_THE_WAY.size) {
        if (file.exists) continue;
        return { kind: 'output', text: `${file.name} no longer keeps its output directory standing` };
      }
      // The script has since given this file of the output directory to another step.
      if (file.producer || isToolCache(file.name)) continue;
      file.writer = task;
    }
    if (sameOutput(record, i, file, amend)) continue;
    return { kind: 'output', text: `its output ${file.name} ${file.exists ? 'was changed' : 'is missing'}` };
  }
  return undefined;
}
