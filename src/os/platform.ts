import { isAbsolute, join } from 'node:path';

/**
 * The operating system, from which every branch in this folder is chosen. A test can take another system's
 * branches by setting `TSBUILD_TEST_PLATFORM`, to `darwin` for example.
 */
export const PLATFORM = process.env.TSBUILD_TEST_PLATFORM || process.platform;

export const IS_LINUX = PLATFORM === 'linux';
export const IS_MACOS = PLATFORM === 'darwin';

/** Whether the system has `sh`, signals, process groups, named pipes and pseudo-terminals. */
export const IS_POSIX = PLATFORM !== 'win32';

/** Whether the system itself can watch a folder with all that is under it. */
export const WATCHES_TREES = IS_MACOS || !IS_POSIX;

/** Whether all watches are deaf for a moment when one is added or dropped. On macOS they share one FSEvents stream. */
export const WATCHES_RESTART = IS_MACOS;

/** Whether the system's default file system ignores case. */
export const IGNORES_CASE = PLATFORM === 'darwin' || PLATFORM === 'win32';

/** Whether a name's composed and decomposed forms are one file, as on APFS and HFS+, even where case counts. */
export const IGNORES_UNICODE_FORM = IS_MACOS;

/** How far the times of files and processes can lag behind `Date.now()`. */
export const CLOCK_TICK_MS = IS_POSIX ? 11 : 17;

export const PATH_NAME = 'PATH';
export const PATH_SEPARATOR = IS_POSIX ? ':' : ';';

/** The directory in which the user's programs keep their caches. */
export function userCacheDir(): string {
  const { XDG_CACHE_HOME: dir, LOCALAPPDATA } = process.env;
  if (dir && isAbsolute(dir)) return dir;
  return (!IS_POSIX && LOCALAPPDATA) || join(process.getBuiltinModule('node:os').homedir(), '.cache');
}
