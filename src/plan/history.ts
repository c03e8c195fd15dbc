import { FOLDER } from '../fs/file.ts';
import type { BuildHistory } from '../graph/link.ts';
import { type FileNode, NONE, type Task } from '../graph/model.ts';
import type { RecordStore } from '../state/record-store.ts';

/** What the records say of tasks that the script does not. */
export class RecordedHistory implements BuildHistory {
  constructor(private readonly records: RecordStore) {}

  discovered(task: Task): readonly string[] {
    const record = this.records.get(task.id);
    return record && record.discoveredEnd > record.inputsEnd
      ? record.names(record.inputsEnd, record.discoveredEnd)
      : NONE;
  }

  wasFolder(output: FileNode): boolean | undefined {
    const task = output.producer as Task;
    const record = this.records.get(task.id);
    const entry = (record?.discoveredEnd ?? 0) + task.outputs.indexOf(output);
    return record && entry < record.end && record.name(entry) === output.name
      ? record.stamp(entry).size === FOLDER
      : undefined;
  }

  sawEdit(task: Task): boolean {
    return this.editedEntries(task).length > 0;
  }

  /** The positions in the task's record of the inputs that were edited in place. */
  editedEntries(task: Task): number[] {
    const record = this.records.get(task.id);
    const entries = Array.from({ length: record?.inputsEnd ?? 0 }, (_, entry) => entry);
    return entries.filter((entry) => record?.role(entry) === 'edited');
  }
}
