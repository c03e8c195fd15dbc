import { FOLDER, MISSING } from '../fs/file.ts';
import type { BuildHistory } from '../graph/link.ts';
import { type FileNode, NONE, type Task } from '../graph/model.ts';
import type { RecordedEntry } from '../state/record.ts';
import type { RecordStore } from '../state/record-store.ts';

/** What the records say of tasks that the script does not. */
export class RecordedHistory implements BuildHistory {
  constructor(private readonly records: RecordStore) {}

  discovered(task: Task): readonly string[] {
    const record = this.records.get(task.id);
    return record && record.discoveredCount > 0 ? record.discoveredNames() : NONE;
  }

  wasFolder(output: FileNode): boolean | undefined {
    const task = output.producer as Task;
    const record = this.records.get(task.id);
    const index = task.outputs.indexOf(output);
    if (!record || index >= record.outputCount) return undefined;
    const at = record.outputAt(index);
    const isKnown = record.name(at) === output.name && (record.passed || record.size(at) !== MISSING);
    return isKnown ? record.size(at) === FOLDER : undefined;
  }

  sawEdit(task: Task): boolean {
    return this.editedEntries(task).length > 0;
  }

  /** The inputs in the task's record that were edited in place. */
  editedEntries(task: Task): RecordedEntry[] {
    return (this.records.get(task.id)?.inputs() ?? []).filter(({ role }) => role === 'edited');
  }
}
