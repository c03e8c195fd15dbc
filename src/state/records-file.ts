import { STATE_FOLDER, tryStat } from '../fs/operations.ts';

export const recordsPath = (root: string): string => `${root}/${STATE_FOLDER}/records`;

/** A text that differs after any write to the file. */
export function versionAt(path: string): string {
  const stats = tryStat(path);
  return `${stats?.ino} ${stats?.size} ${stats?.ctimeMs}`;
}
