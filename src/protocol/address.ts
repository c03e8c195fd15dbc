import { lstatSync } from 'node:fs';
import { checksumText } from '../base/checksum.ts';

/** A socket's whole path may have about 100 bytes. */
const LONGEST_PARENT = 56;

/** Holds the sockets of the user's servers, and is there only while there are some. bin/tsbuild.cjs looks for it too. */
export function socketFolder(env: NodeJS.ProcessEnv): string {
  const fits = (path: string | undefined): boolean => path?.[0] === '/' && Buffer.byteLength(path) <= LONGEST_PARENT;
  return `${[env.XDG_RUNTIME_DIR, env.TMPDIR].find(fits) ?? '/tmp'}/tsbuild-${process.geteuid?.()}.s`;
}

export const socketPath = (folder: string, root: string): string =>
  `${folder}/${(checksumText(root) >>> 0).toString(16)}`;

/** Whether it is a real folder that only this user can enter. A request holds all the client's variables. */
export function isPrivate(folder: string): boolean {
  const stats = lstatSync(folder, { throwIfNoEntry: false });
  return stats?.isDirectory() === true && stats.uid === process.geteuid?.() && (stats.mode & 0o077) === 0;
}
