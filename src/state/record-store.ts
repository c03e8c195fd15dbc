import { closeSync, constants, openSync, truncateSync } from 'node:fs';
import { errorCode, explainDiskError } from '../base/system-errors.ts';
import {
  createStateFolder,
  removeFile,
  STATE_FOLDER,
  tryRead,
  tryStat,
  writeAtomically,
  writeFully,
} from '../fs/operations.ts';
import { dirname } from '../os/paths.ts';
import { Flag, TaskRecord } from './record.ts';
import { decode, encodeFrame, encodeHeader } from './record-format.ts';
import { recordsPath, versionAt } from './records-file.ts';
import { SharedEntries } from './shared-entries.ts';

const RECORDS_PER_FRAME = 2000;
const FRAMES_ALWAYS_ALLOWED = 64;
const MOST_ATTEMPTS = 3;
/** How long the trash keeps a file, and so how long the record of a chain that has left is of use. */
export const KEEP_MS = 14 * 24 * 60 * 60 * 1000;

const WARNINGS = {
  damaged: `${STATE_FOLDER}/records is damaged; the steps that it lost will run again`,
  newer: `${STATE_FOLDER}/records is from a newer tsbuild; all steps will run again`,
};

/** The records of one root. Only the holder of the lock writes. With no root, they last as long as the object. */
export class RecordStore {
  private records = new Map<string, TaskRecord>();
  /** The last good run of each task that has since failed, or left the script. */
  private past = new Map<string, TaskRecord>();
  /** The shared entries of the file. */
  private shared = new SharedEntries();
  private readonly path: string | undefined;
  private readonly amended = new Set<TaskRecord>();
  /** The ids that were put or deleted since the file was read. */
  private readonly changed = new Set<string>();
  private inode: number | undefined;
  private frames = 0;
  private bytes = 0;
  /** The file cannot be appended to as it stands. */
  private mustRewrite = false;
  private fd: number | undefined;
  private version: string | undefined;

  constructor(root: string | undefined) {
    this.path = root === undefined ? undefined : recordsPath(root);
  }

  get size(): number {
    return this.records.size;
  }

  get(id: string): TaskRecord | undefined {
    return this.records.get(id);
  }

  all(): IterableIterator<TaskRecord> {
    return this.records.values();
  }

  /** The task's last good run, unless that is also its last run. */
  getPast(id: string): TaskRecord | undefined {
    return this.past.get(id);
  }

  allPast(): IterableIterator<TaskRecord> {
    return this.past.values();
  }

  /** Reads the file unless it is as this store left it, and says whether it did. */
  load(warn: (text: string) => void): boolean {
    if (this.path === undefined || this.currentVersion() === this.version) return false;
    this.closeFile();
    this.version = this.currentVersion();
    this.inode = tryStat(this.path)?.ino;
    this.changed.clear();
    const bytes = tryRead(this.path);
    const { records, past, shared, frames, outdated, problem } = decode(bytes ?? encodeHeader());
    if (problem) warn(WARNINGS[problem]);
    this.records = records;
    this.past = past;
    this.shared = shared;
    this.frames = frames;
    this.bytes = bytes?.length ?? 0;
    this.mustRewrite = outdated || problem !== undefined;
    return true;
  }

  /** On disk before this returns, so that a `kill -9` keeps it. */
  put(record: TaskRecord): void {
    const { id } = record;
    const last = this.records.get(id);
    if (record.passed) this.past.delete(id);
    else if (last?.passed) this.past.set(id, last.set(Flag.past));
    this.records.set(id, record);
    if (this.path === undefined) return;
    const past = this.past.get(id);
    this.changed.add(id);
    try {
      this.write(this.path, this.bytes === 0, past ? [past, record] : [record]);
    } catch (error) {
      throw explainDiskError(error, this.path);
    }
  }

  /** Notes that a record's stamps were brought up to date in place. Losing that costs only time. */
  amend(record: TaskRecord): void {
    this.amended.add(record);
  }

  delete(id: string): void {
    if (![this.records.delete(id), this.past.delete(id)].includes(true)) return;
    this.changed.add(id);
    this.mustRewrite = true;
  }

  /** As `delete`, but the task's last good run stays as a past one, and is returned. It counts as ending now. */
  retire(id: string): TaskRecord | undefined {
    const good = this.past.get(id) ?? this.records.get(id);
    this.delete(id);
    if (good?.passed) this.past.set(id, TaskRecord.of({ ...good.fields(), endedAt: Date.now() }).set(Flag.past));
    return this.past.get(id);
  }

  /** Whether superseded records and small frames have piled up enough to slow a load. */
  get wantsCompacting(): boolean {
    return this.mustRewrite || this.frames > FRAMES_ALWAYS_ALLOWED + this.records.size / 16;
  }

  /** Ends a spell of writing, and compacts the file if that is due. */
  flush(): void {
    const amended = [...this.amended].filter((record) =>
      [this.get(record.id), this.getPast(record.id)].includes(record),
    );
    this.amended.clear();
    if (this.path === undefined) return;
    try {
      this.frames += amended.length;
      this.write(this.path, this.wantsCompacting, amended);
      this.changed.clear();
    } catch (error) {
      throw explainDiskError(error, this.path);
    } finally {
      this.closeFile();
      this.version = this.currentVersion();
    }
  }

  /** If the file was removed or replaced in mid-build: takes in what another build wrote there, and has it rewritten. */
  catchUp(): void {
    if (this.path === undefined) return;
    const stats = tryStat(this.path);
    if (stats?.ino === this.inode && (stats?.size ?? 0) === this.bytes) return;
    const { records, past } = decode(tryRead(this.path) ?? encodeHeader());
    for (const [id, record] of records) {
      if (this.changed.has(id)) continue;
      this.records.set(id, record);
      const good = past.get(id);
      if (good) this.past.set(id, good);
      else this.past.delete(id);
    }
    this.mustRewrite = true;
  }

  private write(path: string, prefersRewrite: boolean, news: readonly TaskRecord[]): void {
    for (let attempt = 1; ; attempt++) {
      try {
        this.catchUp();
        if (this.mustRewrite || prefersRewrite) this.rewrite(path);
        else if (news.length > 0) this.append(path, encodeFrame(news, this.shared));
        return;
      } catch (error) {
        // The folder was removed at this very moment.
        if (errorCode(error) !== 'ENOENT' || attempt === MOST_ATTEMPTS) throw error;
      }
    }
  }

  private append(path: string, frame: Buffer): void {
    this.fd ??= openSync(path, constants.O_WRONLY | constants.O_APPEND);
    try {
      writeFully(this.fd, frame);
    } catch (error) {
      // Half a frame would hide all that is appended after it.
      // The path is used, since Windows cannot shorten a file through a descriptor that appends.
      truncateSync(path, this.bytes);
      throw error;
    }
    this.shared.stored = this.shared.list.length;
    this.bytes += frame.length;
    this.frames++;
  }

  private rewrite(path: string): void {
    this.closeFile();
    this.dropExpired();
    const all = [...this.past.values(), ...this.records.values()];
    const parts = [encodeHeader()];
    const shared = new SharedEntries();
    for (let i = 0; i < all.length; i += RECORDS_PER_FRAME) {
      parts.push(encodeFrame(all.slice(i, i + RECORDS_PER_FRAME), shared));
      shared.stored = shared.list.length;
    }
    const bytes = Buffer.concat(parts);
    if (all.length === 0) removeFile(path);
    else {
      createStateFolder(dirname(dirname(path)));
      writeAtomically(path, bytes);
    }
    this.inode = tryStat(path)?.ino;
    this.bytes = all.length === 0 ? 0 : bytes.length;
    this.shared = shared;
    this.frames = parts.length - 1;
    this.mustRewrite = false;
  }

  /** A retired record stays while another has its output as an input, since it shows that this is no source. */
  private dropExpired(): void {
    const expired = [...this.past.values()].filter(
      ({ id, endedAt }) => !this.get(id) && Date.now() - endedAt > KEEP_MS,
    );
    const read = new Set(expired.length > 0 ? [...this.all()].flatMap((record) => record.inputNames()) : []);
    for (const record of expired) if (!record.outputNames().some((name) => read.has(name))) this.past.delete(record.id);
  }

  private closeFile(): void {
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }

  /** A text that differs after any write to the file. */
  currentVersion(): string {
    return versionAt(this.path ?? '');
  }
}
