import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, isAbsolute, join, resolve } from 'node:path';
import type { Command } from '../../machine/machine.ts';
import { startError } from './start-errors.ts';

const windows = process.platform === 'win32';

/** The absolute path of a command's program. Relative `PATH` entries do not count: they find programs by accident. */
export function findProgram({ program, resolved, cwd, env }: Command): string {
  // A machine that hands on `{ ...command, program }` carries along the old program's path, without knowing.
  if (resolved?.endsWith(`/${program}`)) return resolved;
  if (program.includes('/') || (windows && program.includes('\\'))) return resolve(cwd, program);
  const folders = (env.PATH || (windows && env.Path) || process.env.PATH || '').split(delimiter);
  const endings = windows ? [...(process.env.PATHEXT ?? '.EXE;.CMD;.BAT').split(';'), ''] : [''];
  let forbidden: string | undefined;
  for (const folder of folders.filter((each) => isAbsolute(each))) {
    for (const ending of endings) {
      const file = join(folder, program + ending);
      if (!isFile(file)) continue;
      if (mayRun(file)) return file;
      forbidden ??= file;
    }
  }
  throw forbidden ? startError('EACCES', `${forbidden} is not executable`) : startError('ENOENT', 'not found on PATH');
}

function isFile(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isFile() === true;
  } catch {
    return false;
  }
}

function mayRun(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
