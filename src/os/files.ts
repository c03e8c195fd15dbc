import { realpathSync, renameSync, unlinkSync } from 'node:fs';
import { resolve, toNative } from './paths.ts';
import { IS_POSIX } from './platform.ts';
import { retryWhileOpen, windowsRealpath } from './windows/files.ts';

export const realpath: (path: string) => string = IS_POSIX ? realpathSync.native : windowsRealpath;

export const rename: (from: string, to: string) => void = IS_POSIX
  ? renameSync
  : (from, to) => retryWhileOpen(() => renameSync(from, to));

export const unlink: (path: string) => void = IS_POSIX ? unlinkSync : (path) => retryWhileOpen(() => unlinkSync(path));

/** Whether a redirect's path means Windows' null device, which is taken under its POSIX name too. */
export const isWindowsNull = (path: string): boolean => !IS_POSIX && /^(?:nul|\/dev\/null)$/i.test(path);

/** The path to open for a redirect of a command in `cwd`. */
export const redirectPath = (cwd: string, path: string): string =>
  isWindowsNull(path) ? '\\\\.\\nul' : resolve(cwd, path);

/** The bytes by which an absolute path shows in a file. Windows' programs write it in several ways. */
export function spellingsOf(path: string): Buffer[] {
  if (IS_POSIX) return [Buffer.from(path)];
  // The drive letter is left out, since it comes in either case.
  const plain = path.replace(/^[A-Z]:/, ':');
  const native = toNative(plain);
  const texts = [plain, encodeURI(plain), native, JSON.stringify(native).slice(1, -1)];
  return [...texts.map((text) => Buffer.from(text)), Buffer.from(native, 'utf16le')];
}
