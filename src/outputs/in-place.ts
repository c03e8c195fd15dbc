import { hashAll } from '../fs/file.ts';
import { moveFile, tryLstat } from '../fs/operations.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { outlastTick } from '../plan/input-snapshot.ts';
import type { Planner } from '../plan/planner.ts';
import { type Entry, Flag, type RecordFields, TaskRecord } from '../state/record.ts';
import { CHANGED_DURING_RUN } from '../state/stamp-kinds.ts';
import { membersOf } from './members.ts';
import { expendableWith } from './recorded.ts';
import { removeWith } from './remove.ts';
import { UNFINISHED } from './rollback.ts';
import { displaced, type Trash } from './trash.ts';

/** A text that differs once a file is written or its mode is changed. A folder counts only as being there. */
function editSignature(path: string): string {
  const stats = tryLstat(path);
  return stats?.isDirectory() ? 'folder' : `${stats?.ino} ${stats?.size} ${stats?.mtimeMs} ${stats?.mode}`;
}

/** For a step that may edit its temporary input in place of writing its output. Call the result once it has passed. */
export async function allowEditInPlace(input: string, output: string): Promise<() => void> {
  // An edit within the clock tick in which the file was written would not show.
  await outlastTick(Date.now());
  const unedited = editSignature(input);
  return () => {
    if (!tryLstat(output) && tryLstat(input) && editSignature(input) !== unedited) moveFile(input, output);
  };
}

/**
 * The outputs that a task is handed by earlier tasks of its chain. If it edits them in place, as `strip` does, the
 * result is what the chain makes, and the earlier tasks' records are brought in line with it.
 */
export class HandedFiles {
  /** All the handed files, once the task has ended having edited any. */
  edited: ReadonlySet<FileNode> = new Set();
  private readonly before: Map<FileNode, string>;
  private readonly producers: readonly Task[];

  constructor(
    private readonly planner: Planner,
    private readonly task: Task,
  ) {
    this.producers = [...new Set(task.handed.map((file) => file.producer as Task))];
    this.before = new Map(this.list().map((file) => [file, editSignature(file.path)]));
  }

  /** Sets `edited`. */
  async check(): Promise<void> {
    const { records, graph } = this.planner;
    if (this.task.handed.some((file) => !file.invalidate().exists)) return;
    const recorded = new Set(
      this.producers
        .flatMap((producer) => outputsOf(records.get(producer.id)))
        .map(({ name }) => graph.files.get(name)),
    );
    const files = [...new Set([...this.before.keys(), ...this.list()])].filter(
      (file) => recorded.has(file) || !this.before.has(file),
    );
    if (files.every((file) => this.before.get(file) === editSignature(file.path))) return;
    this.edited = new Set(files.map((file) => file.invalidate()));
    for (const file of files) file.writer ??= this.producers[0];
    await hashAll(files);
  }

  /** The task's record with the edited files as they are now. */
  restamp(task: Task, fields: RecordFields): RecordFields {
    if (this.edited.size === 0) return fields;
    const known = new Map(fields.inputs.map((entry) => [entry.name, entry]));
    const inputs = this.planner.signature(task).inputs.map((file): Entry => {
      const { name } = file;
      if (!this.edited.has(file)) return known.get(name) ?? { name, stamp: CHANGED_DURING_RUN };
      return { name, stamp: { ...file.stamp(), identity: file.settledIdentity }, role: 'edited' };
    });
    return { ...fields, inputs };
  }

  /** After the task has passed: updates the records of those that made the files, or were handed them earlier. */
  accept(): void {
    const { records, graph } = this.planner;
    if (this.edited.size === 0) return;
    for (const producer of this.producers) {
      for (const earlier of producer.editors.filter((editor) => editor.index < this.task.index)) {
        const fields = records.get(earlier.id)?.fields();
        if (fields) records.put(TaskRecord.of(this.restamp(earlier, fields)));
      }
      const fields = records.get(producer.id)?.fields();
      if (!fields) continue;
      const added = [...this.edited].filter(
        (file) => !this.before.has(file) && graph.outputs.ownerOf(file) === producer,
      );
      const entries = [...fields.outputs, ...added.map((file) => ({ name: file.name, stamp: file.outputStamp() }))];
      const outputs = entries.flatMap((entry) => {
        const file = graph.files.get(entry.name);
        if (!this.edited.has(file) || file.realFolder || this.before.get(file) === editSignature(file.path))
          return entry;
        return file.exists ? { ...entry, stamp: file.outputStamp() } : [];
      });
      records.put(TaskRecord.of({ ...fields, outputs }).set(Flag.edited));
    }
  }

  /** After the task has failed: removes what it has half edited, so that the earlier tasks make it again. */
  discard(trash: Trash): void {
    const { records } = this.planner;
    const entries = this.producers.flatMap((producer) => outputsOf(records.get(producer.id)));
    const preexisting = new Set(entries.filter(({ role }) => role === 'preexisting').map(({ name }) => name));
    const isPartial = (file: FileNode): boolean =>
      this.before.get(file) !== editSignature(file.path) && !preexisting.has(file.name);
    const partial = [...this.edited].filter((file) => file.exists && isPartial(file));
    const each = this.producers.map((producer) => expendableWith(records.get(producer.id)));
    const sources =
      each.includes(undefined) || entries.some(({ role }) => role === 'adopted')
        ? undefined
        : each.flatMap((names) => names ?? []);
    removeWith(partial, (files) => trash.put(files.map(displaced), UNFINISHED, sources));
  }

  private list(): FileNode[] {
    return this.task.handed.flatMap((file) =>
      file.invalidate().realFolder ? [file, ...membersOf(this.planner.graph, file)] : file,
    );
  }
}

const outputsOf = (record: TaskRecord | undefined): Entry[] => record?.outputs() ?? [];
