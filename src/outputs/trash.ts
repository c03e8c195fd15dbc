/** Where files go that tsbuild takes away. `.tsbuild/trash` keeps them for 14 days, and `.tsbuild/rescued` for good. */

import { mkdirSync } from 'node:fs';
import { BuildError, StepError } from '../base/errors.ts';
import { messageOf } from '../base/system-errors.ts';
import type { EventBus } from '../events/event-bus.ts';
import { File } from '../fs/file.ts';
import { entriesOf, isOnOneFileSystem, STATE_FOLDER, tryLstat, tryMove } from '../fs/operations.ts';
import { basename, dirname, resolve } from '../os/paths.ts';
import { LARGE } from '../plan/stamps.ts';
import type { Entry } from '../state/record.ts';
import {
  addBatch,
  contained,
  discard,
  hasExpired,
  MOST_BYTES,
  prune,
  readBatches,
  TRASH,
  weightOf,
} from './trash-index.ts';

/** A file, and where its content lies if that is not in its own place. */
export type Displaced = readonly [file: File, from?: string];

export const displaced = (file: File): Displaced => [file];

/** Words the line about some files. Those with the same function share a line. */
export type Notice = (files: string, place: string) => string;

export const because =
  (why: string): Notice =>
  (files, place) =>
    `moved ${files} to ${place}: ${why}`;

export const timeName = (): string => new Date().toISOString().replace(/\D/g, '').slice(0, 14);

/** The first file's name, and how many others there are. */
export const andMore = (files: readonly { readonly name: string }[]): string =>
  `${files[0]?.name}${files.length > 1 ? ` and ${files.length - 1} more` : ''}`;

const FULL_DISK =
  /disk is full|quota is used up|No space left on device|Disk quota exceeded|ENOSPC|not enough space on the disk/;

let serial = 0;

/** A root's trash. Files go into one folder, until `flush` says where they are. */
export class Trash {
  private name: string | undefined;
  private readonly untold = new Map<Notice, { name: string; folder: string }[]>();
  private readonly returned: string[] = [];
  private readonly onlyCopies: string[] = [];
  private addedSincePruning: number | undefined;
  /** The folders that hold a file of each name, the latest last. */
  private places: Map<string, string[]> | undefined;

  /** With `scratch`, a temporary folder for a build with no records, the trash lasts only as long as that. */
  constructor(
    private readonly root: string,
    readonly events: EventBus,
    private readonly scratch?: string,
  ) {}

  /** With `sources`, the files are expendable for as long as those exist. */
  put(files: readonly Displaced[], notice: Notice | undefined, sources?: readonly string[]): void {
    const batches = new Map<string, [string, number][]>();
    try {
      for (const [file, from = file.invalidate().path] of files) {
        const { name } = file;
        const size = tryLstat(from)?.size;
        const folder = size === undefined ? undefined : this.moveIn(name, from, size);
        if (size === undefined || folder === undefined) continue;
        if (!batches.get(folder)?.push([name, size])) batches.set(folder, [[name, size]]);
        if (notice && !this.untold.get(notice)?.push({ name, folder })) this.untold.set(notice, [{ name, folder }]);
        this.addedSincePruning = (this.addedSincePruning ?? Infinity) + weightOf(size);
        this.places?.set(name, [...(this.places.get(name) ?? []), folder]);
      }
    } finally {
      for (const [folder, moved] of batches) addBatch(this.top, { folder, time: Date.now(), files: moved, sources });
    }
  }

  /** Moves files that are likely the user's own work to a new folder under `.tsbuild/rescued`, and warns. */
  rescue(files: readonly Displaced[], why: string): void {
    if (files.length === 0) return;
    const first = `${STATE_FOLDER}/rescued/${timeName()}`;
    let folder = first;
    for (let count = 2; tryLstat(`${this.root}/${folder}`); count++) folder = `${first}-${count}`;
    const moved = files.flatMap(([file, from = file.invalidate().path]) =>
      moveOut(from, `${this.root}/${folder}/${contained(file.name)}`) ? file : [],
    );
    const list = moved.map(({ name }) => `${folder}/${contained(name)}`);
    if (moved.length > 0) this.events.list('warning', because(why)(andMore(moved), folder), list);
  }

  /** The path of a file in the trash that is what a record has. A large one is not read, so its mtime must tell. */
  find({ name, stamp }: Entry): string | undefined {
    if (!this.places) {
      this.places = new Map();
      for (const { folder, files } of readBatches(this.top))
        for (const [each] of files) if (!this.places.get(each)?.push(folder)) this.places.set(each, [folder]);
    }
    const paths = this.places.get(name)?.map((folder) => this.pathOf(folder, name));
    return paths?.findLast((path) => {
      const file = new File(path, '', '').stat();
      if (stamp.size > LARGE) return file.size === stamp.size && Math.abs(file.mtime - stamp.mtime) < 1;
      return (file.symlink || file.size === stamp.size) && file.outputStamp().digest === stamp.digest;
    });
  }

  /** Has `flush` say that the file has come back. */
  noteReturn(file: File): void {
    this.returned.push(file.name);
  }

  /** Has `flush` say that the output was made from an input that its step consumed. */
  noteOnlyCopy(name: string): void {
    this.onlyCopies.push(name);
  }

  /** Prunes the trash if that is due, and says what has gone there since the last call. */
  flush(): void {
    if (this.scratch !== undefined) return;
    try {
      const [oldest] = entriesOf(`${this.root}/${TRASH}`);
      const isDue = oldest !== undefined && hasExpired(`${this.root}/${TRASH}/${oldest.name}`);
      if (isDue || (this.addedSincePruning ?? 0) > MOST_BYTES / 8) {
        prune(this.root);
        this.addedSincePruning = 0;
      }
    } catch {
      // What cannot be deleted now stays for longer.
    }
    for (const [notice, files] of this.untold) {
      const kept = files.filter(({ folder, name }) => tryLstat(this.pathOf(folder, name)));
      const places = [...new Set(kept.map(({ folder }) => folder))].join(' and ') || TRASH;
      const dropped = files.length - kept.length;
      const note = dropped > 0 ? `. Its size limit has dropped ${dropped} that a build can make again` : '';
      const list = files.map(({ folder, name }) => `${folder}/${contained(name)}`);
      this.events.list('info', notice(andMore(files), places) + note, list);
    }
    this.tell(
      this.returned,
      (files) => `brought ${files} back from the trash: its command and inputs are again those that made it`,
    );
    this.tell(
      this.onlyCopies,
      (files) => `${files} may be the only copy, since its input went as its step ran: it stays until --clean names it`,
    );
    this.untold.clear();
    this.name = this.places = undefined;
  }

  /** If the error is for a full disk, adds to it how much the trash holds and how to empty it. */
  advise<Thrown>(error: Thrown): Thrown {
    const printed = error instanceof StepError ? `${error.message} ${error.stderr}` : messageOf(error);
    if (!(error instanceof BuildError) || !FULL_DISK.test(printed) || this.scratch !== undefined) return error;
    const far = readBatches(this.root).flatMap(({ folder }) => (folder.startsWith(TRASH) ? [] : dirname(folder)));
    const folders = [...new Set([TRASH, ...far])].map((folder) => resolve(this.root, folder));
    const bytes = folders.reduce((sum, folder) => sum + sizeOf(folder), 0);
    const hint = `the trash holds ${(bytes / 1024 ** 2).toFixed(1)} MiB: to empty it, delete ${folders.join(' and ')}`;
    return bytes > 0 && !error.hints.includes(hint) ? Object.assign(error, { hints: [...error.hints, hint] }) : error;
  }

  /** Empties the list into one line. */
  private tell(names: string[], line: (files: string) => string): void {
    if (names.length > 0) this.events.list('info', line(andMore(names.map((name) => ({ name })))), names.splice(0));
  }

  private get top(): string {
    return this.scratch ?? this.root;
  }

  private pathOf(folder: string, name: string): string {
    return `${resolve(this.top, folder)}/${contained(name)}`;
  }

  /** Returns the folder, unless the file has gone. A large file stays on its own file system. */
  private moveIn(name: string, from: string, size: number): string | undefined {
    const beside = dirname(from);
    const isFar =
      size > LARGE && this.scratch === undefined && !isOnOneFileSystem(beside, `${this.root}/${STATE_FOLDER}`);
    const far = isFar ? `${basename(beside) === STATE_FOLDER ? dirname(beside) : beside}/` : '';
    if (this.name === undefined || isTaken(this.pathOf(`${far}${TRASH}/${this.name}`, name)))
      this.name = `${timeName()}-${process.pid}-${serial++}`;
    // The empty folder here has the far one pruned when its time is up.
    if (isFar) mkdirSync(`${this.root}/${TRASH}/${this.name}`, { recursive: true });
    const folder = `${far}${TRASH}/${this.name}`;
    return moveOut(from, this.pathOf(folder, name)) ? folder : undefined;
  }
}

const sizeOf = (folder: string): number =>
  entriesOf(folder).reduce((sum, entry) => {
    const path = `${folder}/${entry.name}`;
    return sum + (entry.isDirectory() ? sizeOf(path) : (tryLstat(path)?.size ?? 0));
  }, 0);

/** Whether something is at the path, or a file or link is where it needs a folder. */
function isTaken(path: string): boolean {
  let above = path;
  while (!tryLstat(above)) above = dirname(above);
  return above === path || (above.includes(`/${TRASH}/`) && !tryLstat(above)?.isDirectory());
}

/** As `tryMove`. If the file lay in a `.tsbuild` folder, that goes once it is empty. */
export function moveOut(from: string, to: string): boolean {
  const moved = tryMove(from, to);
  if (moved) discard(from, () => {});
  return moved;
}
