import type { EventBus } from '../events/event-bus.ts';
import { clockTick, type File, FOLDER } from '../fs/file.ts';
import { FileTable } from '../fs/file-table.ts';
import { GitIgnores } from '../fs/git-ignores.ts';
import { Listing } from '../fs/listing.ts';
import { tryLstat } from '../fs/operations.ts';
import { walk } from '../fs/walk.ts';
import { isAbsolute, resolve } from '../os/paths.ts';
import { sameOutput } from '../plan/stamps.ts';
import { CRASH_TIME_FILE, type Started } from '../state/journal.ts';
import type { RecordStore } from '../state/record-store.ts';
import { removeOutputs } from './remove.ts';
import { type DisplacedFile, rescue, Trash, tryPutBack } from './trash.ts';

/** Undoes the writes of the tasks that a killed build left unfinished. `folder` is that build's journal. */
export function undoUnfinished(
  { root, folder, unfinished, copied, outlived }: KilledBuild,
  records: RecordStore,
  events: EventBus,
): void {
  const stamp = tryLstat(`${folder}/${CRASH_TIME_FILE}`);
  // Copying gives every file a new ctime, so that the stamp no longer says anything about the others.
  const died = stamp && !copied && stamp.ctimeMs === stamp.mtimeMs ? stamp.ctimeMs : undefined;
  const undoing = new Undoing(new FileTable(root), records, { died, outlived, copied });
  for (const started of unfinished) undoing.survey(started);
  rescue(root, undoing.doubtful, 'a build that was killed may have left it half written', events);
  const trash = new Trash(() => root);
  const declared = new Set(unfinished.flatMap((started) => started.outputs));
  removeOutputs(undoing.half, trash, (file) => declared.has(file.name));
  const displaced = unfinished.flatMap((started) => undoing.putBack(started, trash));
  trash.close();
  rescue(root, displaced, 'a build that was killed had set it aside, and its place is taken', events);
}

/** A build that was killed outright. */
export interface KilledBuild {
  readonly root: string;
  readonly folder: string;
  readonly unfinished: readonly Started[];
  /** It worked in another root, of which this one is a copy. */
  readonly copied: boolean;
  /** Some of its commands ran on after it. */
  readonly outlived: boolean;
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
      new Listing(resolve(files.root, dir), patterns, new GitIgnores(files.root)).paths.map((path) =>
        files.get(path, dir),
      ),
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
    if (!record) return found;
    for (const { name, position } of record.outputs()) {
      const file = this.files.get(name).invalidate();
      if (file.exists && sameOutput(record, position, file)) found.add(file);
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
