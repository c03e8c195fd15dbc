/**
 * Where files go that may be the user's. One saved into an output directory while its step runs looks just like an output.
 * `.tsbuild/trash` takes the files that a step probably wrote, and is pruned. Only the user empties `.tsbuild/rescued`.
 */

import { constants, copyFileSync, mkdirSync } from 'node:fs';
import type { EventBus } from '../events/event-bus.ts';
import type { File } from '../fs/file.ts';
import {
  entriesOf,
  moveFile,
  removeEmptyFolder,
  removeFile,
  removeTree,
  STATE_FOLDER,
  tryLstat,
} from '../fs/operations.ts';
import { dirname } from '../os/paths.ts';

const KEEP_MS = 14 * 24 * 60 * 60 * 1000;
const MOST_BYTES = 256 * 1024 * 1024;
/** A smaller file counts as this large, which bounds the number of files. */
const LEAST_BYTES = 8 * 1024;

/** For each trash folder, the bytes that this process has added since it last pruned there. */
const addedSincePruning = new Map<string, number>();
let serial = 0;

/** A path that stays inside the folder that it is put under, even for a file outside the root. */
const containedName = (file: File): string => file.name.replace(/(?<=^|\/)\.\.(?=\/)|^\w:/g, '_');

const timeName = (): string => new Date().toISOString().replace(/\D/g, '').slice(0, 14);

/** One folder in the trash, for files that are removed together. It is made when the first one comes. */
export class Trash {
  private readonly held = new Map<File, string>();
  private name: string | undefined;
  private top: string | undefined;

  /** `root` gives the folder that holds `.tsbuild`. It is called once, when the first file comes. */
  constructor(private readonly root: () => string) {}

  get files(): File[] {
    return [...this.held.keys()];
  }

  /** Moves a file in, from its own place or from its backup. */
  put(file: File, from = file.path): void {
    const size = tryLstat(from)?.size;
    if (size === undefined) return;
    if (size > MOST_BYTES) removeFile(from);
    else moveFile(from, this.pathFor(file));
  }

  /** Keeps a copy of a file that stays where it is. */
  copy(file: File): void {
    if (file.symlink || file.stat().size < 0 || file.size > MOST_BYTES) return;
    const place = this.pathFor(file);
    mkdirSync(dirname(place), { recursive: true });
    copyFileSync(file.path, place, constants.COPYFILE_FICLONE);
  }

  /** Deletes files from the trash, once their step has made them again. */
  drop(files: readonly File[]): void {
    const folders = new Set<string>();
    for (const file of files) {
      const path = this.held.get(file);
      if (path === undefined) continue;
      removeFile(path);
      this.held.delete(file);
      folders.add(dirname(path));
    }
    for (const folder of folders) this.removeEmptied(folder);
  }

  /** Where a file in the trash lies, from the root. */
  describe(file: File): string {
    return `${STATE_FOLDER}/trash/${this.name}/${containedName(file)}`;
  }

  /** Forgets the files, and prunes the whole trash if enough has been added to it. */
  close(): void {
    if (this.held.size === 0) return;
    const folder = this.folder();
    const weights = [...this.held.values()].map((path) => Math.max(LEAST_BYTES, tryLstat(path)?.size ?? 0));
    const added = weights.reduce((sum, weight) => sum + weight, addedSincePruning.get(folder) ?? Infinity);
    addedSincePruning.set(folder, added < MOST_BYTES / 8 ? added : 0);
    if (added >= MOST_BYTES / 8) this.prune();
    this.held.clear();
  }

  private folder(): string {
    this.top ??= `${this.root()}/${STATE_FOLDER}/trash`;
    return this.top;
  }

  private pathFor(file: File): string {
    if (this.held.has(file)) this.name = undefined;
    this.name ??= `${timeName()}-${process.pid}-${serial++}`;
    const place = `${this.folder()}/${this.name}/${containedName(file)}`;
    this.held.set(file, place);
    return place;
  }

  /** Deletes what is too old, and then the largest files, since those are the least likely to be written by hand. */
  private prune(): void {
    const files: { path: string; weight: number }[] = [];
    const list = (folder: string): void => {
      for (const entry of entriesOf(folder)) {
        const path = `${folder}/${entry.name}`;
        if (entry.isDirectory()) list(path);
        else files.push({ path, weight: Math.max(LEAST_BYTES, tryLstat(path)?.size ?? 0) });
      }
    };
    for (const { name } of entriesOf(this.folder())) {
      const path = `${this.folder()}/${name}`;
      if (Date.now() - (tryLstat(path)?.mtimeMs ?? 0) > KEEP_MS) removeTree(path);
      else list(path);
    }
    let total = files.reduce((sum, { weight }) => sum + weight, 0);
    // The sort is stable, so among equals the oldest go first.
    for (const { path, weight } of files.sort((a, b) => b.weight - a.weight)) {
      if (total <= MOST_BYTES) break;
      removeFile(path);
      this.removeEmptied(dirname(path));
      total -= weight;
    }
  }

  private removeEmptied(start: string): void {
    const top = this.folder();
    for (let folder = start; folder.startsWith(top) && removeEmptyFolder(folder); ) folder = dirname(folder);
  }
}

/** A file, and where its content lies if that is not in its own place. */
export type DisplacedFile = readonly [file: File, from?: string];

/** Moves files to a new folder under `.tsbuild/rescued`, and warns. `why` follows the name in the warning. */
export function rescue(root: string, files: readonly DisplacedFile[], why: string, events: EventBus): void {
  if (files.length === 0) return;
  const time = timeName();
  let folder = `${STATE_FOLDER}/rescued/${time}`;
  for (let count = 2; tryLstat(`${root}/${folder}`); count++) folder = `${STATE_FOLDER}/rescued/${time}-${count}`;
  for (const [file, from = file.path] of files) {
    moveFile(from, `${root}/${folder}/${containedName(file.invalidate())}`);
  }
  events.warn(`moved ${andMore(files.map(([file]) => file))} to ${folder}: ${why}`);
}

/** The first file's name, and how many others there are. */
export function andMore(files: readonly File[]): string {
  return `${files[0]?.name}${files.length > 1 ? ` and ${files.length - 1} more` : ''}`;
}

/** Moves a backup to its file's place, and returns false if that is taken. */
export function tryPutBack(file: File, backup: string): boolean {
  if (file.invalidate().exists) return false;
  try {
    moveFile(backup, file.invalidate().path);
    return true;
  } catch {
    return false;
  }
}
