import { accessSync, constants, statSync } from 'node:fs';
import { extname, isAbsolute, join } from './paths.ts';
import { IS_POSIX, PATH_SEPARATOR } from './platform.ts';

/** Whether a program is given by its path, and so is not searched for. */
export const isProgramPath = (program: string): boolean =>
  program.includes('/') || (!IS_POSIX && program.includes('\\'));

/** The directories in a value of `PATH`. Relative ones are left out, because they find programs by accident. */
export function pathDirs(path = process.env.PATH ?? ''): string[] {
  return splitPath(path).filter((dir) => isAbsolute(dir));
}

/** The entries in a value of `PATH`. On Windows one may stand in quotes. */
export const splitPath = (path: string): string[] => (IS_POSIX ? path : path.replaceAll('"', '')).split(PATH_SEPARATOR);

/** The names or paths that a program's file can have, in the order in which they are tried. */
export function programNames(program: string): string[] {
  if (IS_POSIX) return [program];
  const extensions = (process.env.PATHEXT || '.com;.exe;.bat;.cmd').toLowerCase().split(';').filter(Boolean);
  if (extensions.includes(extname(program).toLowerCase())) return [program];
  // A `tool.js` would go to the Windows Script Host, which is never what `tool` means in a build.
  return [...extensions.filter((each) => each !== '.js').map((each) => program + each), program];
}

/** Tries each path that `program` could have in `dirs`, in order, and returns the first that passes `test`. */
export function findOnPath(
  program: string,
  dirs: readonly string[] = pathDirs(),
  test: (path: string, dir: string) => boolean = isExecutableFile,
): string | undefined {
  // A file with no extension on Windows' PATH is a script for another system, like the `tsc` beside `tsc.cmd`.
  const names = programNames(program).filter((name) => IS_POSIX || name.includes('.'));
  for (const dir of dirs) {
    const found = names.map((name) => join(dir, name)).find((path) => test(path, dir));
    if (found) return found;
  }
  return undefined;
}

/** Whether the path is a file that allows the access `mode`. Any error counts as no, as it does for `sh`. */
export function isAccessibleFile(path: string, mode: number): boolean {
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
    accessSync(path, mode);
    return true;
  } catch {
    return false;
  }
}

const isExecutableFile = (path: string): boolean => isAccessibleFile(path, constants.X_OK);
