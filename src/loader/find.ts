import { ScriptError } from '../base/errors.ts';
import { tryRealpath, tryStat } from '../fs/operations.ts';
import { dirname, join, resolve } from '../os/paths.ts';

export const SCRIPT_NAMES = ['ts', 'mts', 'js', 'mjs'].map((extension) => `tsbuild.config.${extension}`);

/** Where a script is. */
export interface ScriptPlace {
  /** Its folder, with links resolved. */
  readonly root: string;
  /** Its file name. */
  readonly name: string;
}

export function scriptIn(folder: string): string | undefined {
  return SCRIPT_NAMES.find((name) => tryStat(join(folder, name))?.isFile());
}

/** The script `file`, or else the nearest one in `cwd` or above. */
export function findScript(cwd: string, file?: string): ScriptPlace {
  if (file !== undefined) {
    const path = resolve(cwd, file);
    if (!tryStat(path)?.isFile()) throw new ScriptError(`there is no build script at ${path}`);
    const folder = dirname(path);
    return { root: tryRealpath(folder) ?? folder, name: path.slice(folder.length).replace(/^[/\\]/, '') };
  }
  for (let folder = cwd; ; folder = dirname(folder)) {
    const name = scriptIn(folder);
    if (name) return { root: tryRealpath(folder) ?? folder, name };
    if (folder === dirname(folder)) break;
  }
  throw new ScriptError(`no tsbuild.config.ts (or .mts, .js, .mjs) in ${cwd} or above`, {
    hints: ['write one with tsbuild --init, or name one with -f FILE'],
  });
}
