/** Undoes a run that did not pass, in this build or in one that was killed. */
import { chmodSync, mkdirSync } from 'node:fs';
import type { File } from '../fs/file.ts';
import { removeFile, tryMove } from '../fs/operations.ts';
import { removeWith } from './remove.ts';
import { because, type Displaced } from './trash.ts';

export const UNFINISHED = because('its step did not finish');
export const CONSUMED = 'its step did not finish, and what it was made from is gone';

/** Whether the nearest of the `declared` paths at or above the file is one that a failure `undoes`. */
export function isUndone({ name }: File, declared: readonly string[], undoes: readonly string[]): boolean {
  const holders = declared.filter((each) => `${name}/`.startsWith(`${each}/`));
  return undoes.includes(holders.reduce((a, b) => (b.length > a.length ? b : a), ''));
}

/**
 * Moves half-written files out of the way, and returns where they lie. They go to the trash only once the last good files
 * are back, since that takes room which a full disk may not have.
 */
export function takeOut<Each extends File>(partial: readonly Each[], pathFor: (file: Each) => string): Displaced[] {
  const taken: Displaced[] = [];
  removeWith(partial, (files) => {
    for (const file of files) {
      const path = file.size === 0 && !file.symlink ? undefined : pathFor(file);
      if (path === undefined) removeFile(file.invalidate().path);
      else if (tryMove(file.invalidate().path, path)) taken.push([file, path]);
    }
  });
  return taken;
}

/** Makes the last run's folders again, calls `fill` for the files, and then gives the folders their modes. */
export function refill<Filled>(
  modes: ReadonlyMap<File, number>,
  fill: (isReachable: (file: File) => boolean) => Filled,
  written: readonly File[],
): Filled {
  // Nothing is put back through a link that the run has made.
  const blocking = written.filter((file) => file.exists && !file.realFolder && (file.symlink || modes.has(file)));
  const isReachable = (file: File): boolean => !blocking.some(({ path }) => `${file.path}/`.startsWith(`${path}/`));
  const made = [...modes].filter(([folder]) => isReachable(folder) && !folder.invalidate().exists);
  for (const [folder] of made) mkdirSync(folder.invalidate().path, { recursive: true });
  const filled = fill(isReachable);
  for (const [folder, mode] of made.reverse()) chmodSync(folder.path, mode & 0o7777);
  return filled;
}
