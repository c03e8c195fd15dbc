import type { FileTable } from '../fs/file-table.ts';
import type { Task } from '../graph/model.ts';
import type { TaskRecord } from '../state/record.ts';

/** Gives a record the present mtime of each input that still has the recorded content. Says whether there was one. */
export function acceptTouches(record: TaskRecord, files: FileTable<Task>): boolean {
  let amended = false;
  for (let entry = 0; entry < record.discoveredEnd; entry++) {
    const { mtime, size, digest } = record.stamp(entry);
    const file = files.get(record.name(entry)).stat();
    if (size < 0 || file.size !== size || file.mtime === mtime || file.hash() !== digest) continue;
    record.setMtime(entry, file.mtime);
    amended = true;
  }
  return amended;
}
