import { accessSync, constants, statSync } from 'node:fs';
import { isAbsolute, join } from './paths.ts';
import { IS_POSIX, PATH_SEPARATOR } from './platform.ts';

/** Whether a program is given by its path, and so is not searched for. */
export const isProgramPath = (program: string): boolean =>
  program.includes('/') || (!IS_POSIX && program.includes('\\'));

/** The directories in a value of `PATH`. Relative ones are left out, because they find programs by accident. */
export function pathDirs(path = process.env.PATH ?? ''): string[] {
  return path.split(PATH_SEPARATOR).filter((dir) => isAbsolute(dir));
}

/** Tries each path that `program` could have in `dirs`, in order, and returns the first that passes `test`. */
export function findOnPath(
  program: string,
  dirs: readonly string[] = pathDirs(),
  test: (path: string, dir: string) => boolean = isExecutableFile,
): string | undefined {
  const extensions = IS_POSIX ? [''] : [...(process.env.PATHEXT ?? '.EXE;.CMD;.BAT').split(';'), ''];
  for (const dir of dirs) {
    const found = extensions.map((extension) => join(dir, program + extension)).find((path) => test(path, dir));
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
