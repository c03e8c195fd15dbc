// The functions of `node:path`, with one spelling of their results on every system. On Windows that is forward slashes
// and an upper-case drive letter, as in `C:/src/a.c` and `//server/share/a.c`, so paths can be compared as text.
import { type PlatformPath, posix, win32 } from 'node:path';
import { IS_POSIX } from './platform.ts';

interface Paths extends Pick<PlatformPath, 'basename' | 'dirname' | 'extname' | 'isAbsolute'> {
  readonly join: (...paths: string[]) => string;
  readonly normalize: (path: string) => string;
  readonly relative: (from: string, to: string) => string;
  readonly resolve: (...paths: string[]) => string;
  /** Respells a path that comes from the system, a library or the user. */
  readonly withSlashes: (path: string) => string;
  /** Respells a path as the system's own programs expect it. */
  readonly toNative: (path: string) => string;
}

function respell(path: string): string {
  return path
    .replaceAll('\\', '/')
    .replace(/^\/\/\?\/(?:(UNC\/)|(?=[a-z]:))/i, (_, share) => (share ? '//' : ''))
    .replace(/^[a-z]:(?=\/)/, (drive) => drive.toUpperCase());
}

/** Node ends the root of a share with a slash, as it does a drive's. A share needs none to be absolute. */
const respellResult = (path: string): string => respell(path).replace(/^(\/\/[^/]+\/[^/]+)\/$/, '$1');

export const WINDOWS_PATHS: Paths = {
  ...win32,
  dirname: (path) => respellResult(win32.dirname(path)),
  join: (...paths) => respell(win32.join(...paths)),
  normalize: (path) => respell(win32.normalize(path)),
  relative: (from, to) => respellResult(win32.relative(from, to)),
  resolve: (...paths) => respellResult(win32.resolve(...paths)),
  withSlashes: respell,
  toNative: (path) => path.replaceAll('/', '\\'),
};

const unchanged = (path: string): string => path;

export const { basename, dirname, extname, isAbsolute, join, normalize, relative, resolve, toNative, withSlashes } =
  IS_POSIX ? { ...posix, withSlashes: unchanged, toNative: unchanged } : WINDOWS_PATHS;

/** An absolute folder with one slash at its end, which is how every path inside it starts. */
export const folderPrefix = (folder: string): string => (folder.endsWith('/') ? folder : `${folder}/`);

/** Respells a pattern that `path.join` made on Windows. A backslash before a bracket still escapes it. */
export const patternWithSlashes = (pattern: string): string =>
  IS_POSIX ? pattern : pattern.replace(/\\(?![()[\]{}])/g, '/').replace(/^!?[a-z]:\//, (start) => start.toUpperCase());
