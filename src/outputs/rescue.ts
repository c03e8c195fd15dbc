import type { EventBus } from '../events/event-bus.ts';
import type { File } from '../fs/file.ts';
import { moveFile, STATE_FOLDER, tryLstat } from '../fs/operations.ts';
import { containedName, timeName } from './trash.ts';

/** A file, and where its content lies if that is not in its own place. */
export type DisplacedFile = readonly [file: File, from?: string];

/**
 * For files that a right build cannot leave where they are, and that may be somebody's work. They go to a folder
 * of their own under `.tsbuild/rescued`, which only the user empties. `why` follows the name in the warning.
 */
export function rescue(root: string, strays: readonly DisplacedFile[], why: string, events: EventBus): void {
  if (strays.length === 0) return;
  const time = timeName();
  let folder = `${STATE_FOLDER}/rescued/${time}`;
  for (let count = 2; tryLstat(`${root}/${folder}`); count++) folder = `${STATE_FOLDER}/rescued/${time}-${count}`;
  for (const [file, from = file.path] of strays) {
    moveFile(from, `${root}/${folder}/${containedName(file.invalidate())}`);
  }
  events.warn(`moved ${andMore(strays.map(([file]) => file))} to ${folder}: ${why}`);
}

/** The first file's name, and how many others there are. */
export function andMore(files: readonly File[]): string {
  return `${files[0]?.name}${files.length > 1 ? ` and ${files.length - 1} more` : ''}`;
}

/** Returns a file that was set aside to its place, and says whether that was free. */
export function tryPutBack(file: File, keptAt: string): boolean {
  if (file.invalidate().exists) return false;
  try {
    moveFile(keptAt, file.invalidate().path);
    return true;
  } catch {
    return false;
  }
}
