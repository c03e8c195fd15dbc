import { readFileSync } from 'node:fs';
import { checkValue, FUNCTION, PATH } from '../base/check.ts';
import { ScriptError } from '../base/errors.ts';
import { tryStat } from '../fs/operations.ts';
import { resolve as absolute, relative, resolve } from '../os/paths.ts';
import { currentRegistry } from './registry.ts';

/** The script that is being evaluated, for a package of build rules. Paths start at the root. */
export interface CurrentScript {
  /** The root, absolute. */
  readonly root: string;
  /** A file's text, or undefined if there is no such file. It counts as read by the script. */
  read(path: string): string | undefined;
  /** Whether there is such a file. It counts as a question of the script's. */
  has(path: string): boolean;
  /** The files that git tracks under a folder, from that folder. It counts as a question of the script's. */
  tracked(folder: string): string[];
  /** Calls `fn` once the rest of the script has run, while it can still declare and change chains. */
  atEnd(fn: () => void): void;
}

/** The script that is being evaluated. */
export function currentScript(): CurrentScript {
  const registry = currentRegistry();
  if (!registry || registry.closed) {
    throw new ScriptError('no build script is being evaluated', {
      hints: ['call this from a build script, or from the function that you give to build()'],
    });
  }
  const find = (path: string, question: 'kind' | 'content'): string | undefined => {
    checkValue('the path', path, PATH);
    const file = resolve(registry.root, path);
    registry.onRead?.(file, question);
    return tryStat(file)?.isFile() ? file : undefined;
  };
  return {
    root: registry.root,
    read(path) {
      const file = find(path, 'content');
      return file && readFileSync(file, 'utf8');
    },
    has: (path) => find(path, 'kind') !== undefined,
    tracked(folder) {
      checkValue('the folder', folder, PATH);
      const path = absolute(registry.root, folder);
      return registry.ignores.trackedUnder(path).map((file) => relative(path, file));
    },
    atEnd(fn) {
      checkValue('the argument of atEnd()', fn, FUNCTION);
      registry.defer(fn);
    },
  };
}
