import { dirname, resolve } from '../os/paths.ts';
import type { File } from './file.ts';
import { tryRead, tryRealpath } from './operations.ts';

/** Anything larger is a program itself. */
const MAX_SHIM_BYTES = 32 * 1024;
/** The path, from the shim's own folder, to which a shell shim or a `.cmd` shim hands its arguments. */
const SHIM_TARGET = /(?:\$basedir\w*"?\/'?|%~?dp0%?\\)([^"'\n]+)["'] +(?:"\$@"|%\*)/;

/** Whether a package manager put the file there to start a package's program. */
export const isInBinFolder = (file: File): boolean => file.folder.endsWith('node_modules/.bin');

/** The real path of the program that a shim starts. Undefined for a link, and for any other file. */
export function shimTarget(file: File): string | undefined {
  if (file.stat().symlink || file.size < 0 || file.size > MAX_SHIM_BYTES) return undefined;
  const target = SHIM_TARGET.exec(tryRead(file.path)?.toString() ?? '')?.[1];
  const folder = dirname(file.path);
  return target && tryRealpath(resolve(tryRealpath(folder) ?? folder, target.replaceAll('\\', '/')));
}

/** The `package.json` of the installed package that holds a program. The program is often a stub that never changes. */
export function manifestOf(program: string): string | undefined {
  const [folder] = /^.*\/node_modules\/(?:@[^/]+\/)?[^/.][^/]*\//.exec(tryRealpath(program) ?? '') ?? [];
  return folder && `${folder}package.json`;
}
