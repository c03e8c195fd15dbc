import type { File } from '../disk/file.ts';
import { moveFile, STATE_FOLDER, tryLstat } from '../disk/operations.ts';
import type { EventBus } from '../events/event-bus.ts';

/** A file, and where its content lies if that is not in its own place. */
export type Stray = readonly [file: File, from?: string];

/**
 * For files that a right build cannot leave where they are, and that may be somebody's work. They go to a folder
 * of their own under `.tsbuild/rescued`, which only the user empties. `why` follows the name in the warning.
 */
export function rescue(root: string, strays: readonly Stray[], why: string, events: EventBus): void {
  const [first] = strays;
  if (!first) return;
  const time = new Date().toISOString().replace(/\D/g, '').slice(0, 14);
  let folder = `${STATE_FOLDER}/rescued/${time}`;
  for (let count = 2; tryLstat(`${root}/${folder}`); count++) folder = `${STATE_FOLDER}/rescued/${time}-${count}`;
  for (const [file, from = file.path] of strays) {
    moveFile(from, `${root}/${folder}/${file.forget().name.replace(/(?<=^|\/)\.\.(?=\/)|^\w:/g, '_')}`);
  }
  const others = strays.length > 1 ? ` and ${strays.length - 1} more` : '';
  events.warn(`moved ${first[0].name}${others} to ${folder}: ${why}`);
}

/** Returns a file that was set aside to its place, and says whether that was free. */
export function tryPutBack(file: File, keptAt: string): boolean {
  if (file.forget().exists) return false;
  try {
    moveFile(keptAt, file.forget().path);
    return true;
  } catch {
    return false;
  }
}
