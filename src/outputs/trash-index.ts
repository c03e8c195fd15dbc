/**
 * `.tsbuild/trash-index` says what lies in the trash, as one JSON line for each `Batch`. A file that it does not list
 * is kept for the full 14 days, so losing it loses nothing.
 */
import { appendFileSync } from 'node:fs';
import {
  entriesOf,
  removeEmptyFolder,
  removeFile,
  removeTree,
  STATE_FOLDER,
  tryLstat,
  tryRead,
  tryStat,
  writeAtomically,
} from '../fs/operations.ts';
import { dirname, resolve } from '../os/paths.ts';
import { KEEP_MS } from '../state/record-store.ts';

export const TRASH = `${STATE_FOLDER}/trash`;
/** The most that expendable files may weigh together. */
export const MOST_BYTES = 256 * 1024 * 1024;

/** Files that went to the trash together. */
export interface Batch {
  /** From the root, or absolute if it is on another file system. */
  readonly folder: string;
  readonly time: number;
  files: readonly (readonly [name: string, size: number])[];
  /** Set if the files are expendable: the size limit may drop them for as long as these exist. */
  readonly sources?: readonly string[] | undefined;
}

/** A small file counts as 8 KiB, which bounds the number of files. */
export const weightOf = (size: number): number => Math.max(size, 8 * 1024);

/** A path that stays inside the folder that it is put under, even for a file outside the root. */
export const contained = (name: string): string => name.replace(/(?<=^|\/)\.\.(?=\/|$)|^\w:/g, '_');

export function addBatch(root: string, batch: Batch): void {
  try {
    appendFileSync(`${root}/${TRASH}-index`, `\n${JSON.stringify(batch)}`);
  } catch {
    // The disk is full, and the files are safe all the same.
  }
}

/** Passes over a line that is torn, or that names a folder which is no trash. */
export function readBatches(root: string): Batch[] {
  return String(tryRead(`${root}/${TRASH}-index`) ?? '')
    .split('\n')
    .flatMap((line) => {
      try {
        const batch: Batch = JSON.parse(line);
        const isWhole = batch.files.every(([name]) => typeof name === 'string');
        return isWhole && /(?:^|\/)\.tsbuild\/trash\/[\d-]+$/.test(batch.folder) ? batch : [];
      } catch {
        return [];
      }
    });
}

export const hasExpired = (folder: string): boolean => Date.now() - (tryLstat(folder)?.mtimeMs ?? Infinity) > KEEP_MS;

/** Deletes what is too old, and then the largest expendable files, which are the least likely to be written by hand. */
export function prune(root: string): void {
  const all = readBatches(root);
  const home = entriesOf(`${root}/${TRASH}`).map(({ name }) => `${TRASH}/${name}`);
  for (const folder of new Set([...home, ...all.map((batch) => batch.folder)]))
    if (hasExpired(resolve(root, folder))) discard(resolve(root, folder), removeTree);
  const batches = all.filter(({ folder, time }) => Date.now() - time < KEEP_MS || tryLstat(resolve(root, folder)));
  const weigh = (some: readonly Batch[]): number =>
    some.flatMap(({ files }) => files).reduce((sum, [, size]) => sum + weightOf(size), 0);
  const isFull = weigh(batches.filter(({ sources }) => sources)) > MOST_BYTES;
  if (isFull) {
    const pathOf = ({ folder }: Batch, name: string): string => `${resolve(root, folder)}/${contained(name)}`;
    const expendable = batches.filter(({ sources }) => sources?.every((name) => tryStat(resolve(root, name))));
    const files = expendable.flatMap((batch) => batch.files.map(([name, size]) => ({ batch, name, size })));
    let total = 0;
    files.sort((a, b) => weightOf(a.size) - weightOf(b.size) || a.batch.files.length - b.batch.files.length);
    for (const { batch, name, size } of files) {
      if (tryLstat(pathOf(batch, name))) total += weightOf(size);
      if (total > MOST_BYTES) discard(pathOf(batch, name));
    }
    for (const batch of expendable) batch.files = batch.files.filter(([name]) => tryLstat(pathOf(batch, name)));
  }
  if (!isFull && batches.length === all.length) return;
  const lines = batches.filter(({ files }) => files.length > 0).map((batch) => JSON.stringify(batch));
  writeAtomically(`${root}/${TRASH}-index`, lines.join('\n'));
}

/** Deletes what lies in a `.tsbuild` folder, and the folders up to that one which this empties. */
export function discard(path: string, remove = removeFile): void {
  remove(path);
  const top = path.lastIndexOf(`/${STATE_FOLDER}/`);
  for (let folder = dirname(path); top >= 0 && folder.length > top && removeEmptyFolder(folder); )
    folder = dirname(folder);
}
