import { basename, isAbsolute, resolve } from 'node:path';
import { endOrphans, releaseMachines } from '../engine/orphans.ts';
import type { EventBus } from '../events/event-bus.ts';
import { clockTick, type File, FOLDER } from '../fs/file.ts';
import { FileTable } from '../fs/file-table.ts';
import { Listing } from '../fs/listing.ts';
import { tryLstat } from '../fs/operations.ts';
import { walk } from '../fs/walk.ts';
import { sameOutput } from '../plan/stamps.ts';
import { CRASH_TIME_FILE, readJournal, removeJournal, type Started } from '../state/journal.ts';
import { parseOwner } from '../state/owner.ts';
import type { RecordStore } from '../state/record-store.ts';
import { removeOutputs } from './remove.ts';
import { type DisplacedFile, rescue, tryPutBack } from './rescue.ts';
import { Trash } from './trash.ts';

/** Clears up after a build that was killed outright, from the folder that it left. It can be killed and run again. */
export async function recover(root: string, folder: string, records: RecordStore, events: EventBus): Promise<void> {
  const { unfinished, outside } = readJournal(folder);
  const owner = parseOwner(basename(folder), root);
  // A folder that was copied from another root tells of processes and outside files that are none of our business.
  const copied = owner?.copied ?? false;
  const ended = owner?.local && !copied ? await endOrphans(owner.name, outside) : 0;
  if (ended > 0) events.say(`ended ${ended} ${ended === 1 ? 'process' : 'processes'} that a killed build left running`);
  if (!copied) releaseMachines(outside);

  const stamp = tryLstat(`${folder}/${CRASH_TIME_FILE}`);
  // Copying gives every file a new ctime, so that the stamp no longer says anything about the others.
  const died = stamp && !copied && stamp.ctimeMs === stamp.mtimeMs ? stamp.ctimeMs : undefined;
  const undoing = new Undoing(new FileTable(root), records, { died, outlived: ended > 0, copied });
  for (const started of unfinished) undoing.survey(started);
  rescue(root, undoing.doubtful, 'a build that was killed may have left it half written', events);
  const trash = new Trash(() => root);
  const declared = new Set(unfinished.flatMap((started) => started.outputs));
  removeOutputs(undoing.half, trash, (file) => declared.has(file.name));
  const displaced = unfinished.flatMap((started) => undoing.putBack(started, trash));
  trash.close();
  rescue(root, displaced, 'a build that was killed had set it aside, and its place is taken', events);
  removeJournal(folder);
}

interface Death {
  /** When the build's commands were killed, if that is known. */
  readonly died: number | undefined;
  /** Some of them ran on. */
  readonly outlived: boolean;
  readonly copied: boolean;
}

/** Finds what unfinished tasks wrote. Only what dates from a task's own lifetime is taken to be its doing. */
class Undoing {
  readonly half: File[] = [];
  /** Changed since a task began, by it or by somebody who came after. */
  readonly doubtful: DisplacedFile[] = [];

  constructor(
    private readonly files: FileTable,
    private readonly records: RecordStore,
    private readonly death: Death,
  ) {}

  survey(started: Started): void {
    const { files } = this;
    const { died, outlived } = this.death;
    const spared = this.finished(started);
    for (const name of started.foreign ?? []) spared.add(files.get(name));
    // An original that is not aside was never moved, or is back already.
    for (const [name, keptAt] of started.aside ?? []) if (!this.isThere(keptAt)) spared.add(files.get(name));
    const others = new Set(started.nested?.map((name) => files.get(name)));
    const matches = (started.patterns ?? []).flatMap(([dir, patterns]) =>
      new Listing(resolve(files.root, dir), patterns).paths.map((path) => files.get(path, dir)),
    );
    const outputs = [...started.outputs.map((name) => files.get(name)), ...matches.filter((file) => !others.has(file))];
    for (const output of outputs.filter((file) => this.isOurs(file))) {
      const opens = output.stat().size === FOLDER && (!output.symlink || started.linked?.includes(output.name));
      const members = opens ? walk(files, output, { followLinks: false, skip: (file) => others.has(file) }) : [];
      for (const file of [output, ...members]) {
        const changed = tryLstat(file.path)?.ctimeMs;
        if (changed === undefined || spared.has(file) || changed < started.at - clockTick(changed)) continue;
        if (file.realFolder || (died !== undefined && changed <= died)) this.half.push(file);
        else if (died === undefined || outlived) this.doubtful.push([file]);
      }
    }
  }

  /** Returns the originals whose place is taken by something other than the task's finished work. */
  putBack(started: Started, trash: Trash): DisplacedFile[] {
    if (!started.aside) return [];
    const finished = this.finished(started);
    return started.aside.flatMap(([name, keptAt]): DisplacedFile[] => {
      const [file, from] = [this.files.get(name), resolve(this.files.root, keptAt)];
      if (!this.isThere(keptAt) || !this.isOurs(file)) return [];
      if (finished.has(file)) {
        trash.put(file, from);
        return [];
      }
      return tryPutBack(file, from) ? [] : [[file, from]];
    });
  }

  /** The outputs that are as the task's record has them: it may have passed just before the end. */
  private finished({ id }: Started): Set<File> {
    const found = new Set<File>();
    const record = this.records.get(id);
    for (let entry = record?.discoveredEnd ?? 0; record && entry < record.end; entry++) {
      const file = this.files.get(record.name(entry)).invalidate();
      if (file.exists && sameOutput(record, entry, file)) found.add(file);
    }
    return found;
  }

  private isThere(keptAt: string): boolean {
    return tryLstat(resolve(this.files.root, keptAt)) !== undefined;
  }

  private isOurs(file: File): boolean {
    return !this.death.copied || !isAbsolute(this.files.keyOf(file));
  }
}
