import { ScriptError } from '../base/errors.ts';
import { PATH_SEPARATOR } from '../os/platform.ts';

/** A part to add to a variable, made by `prepend` or `append`, or a value made by `untracked`. */
export class EnvAddition {
  /** @internal */
  constructor(
    /** Which end it goes to. `'set'` replaces the value, and does not count. */
    readonly action: 'prepend' | 'append' | 'set',
    /** The part to add. */
    readonly value: string,
    /** What stands between it and the old value. */
    readonly separator: string,
  ) {
    if (typeof value !== 'string' || typeof separator !== 'string') {
      throw new ScriptError(`${action}() takes a string and, optionally, a separator`);
    }
  }
}

/** Variables to set, to unset (`undefined`), or to extend with `prepend` and `append`. */
export type Env = Readonly<Record<string, string | undefined | EnvAddition>>;

/** Puts `value` in front of a variable. The separator, by default that of `PATH`, is left out if it was empty. */
export function prepend(value: string, separator: string = PATH_SEPARATOR): EnvAddition {
  return new EnvAddition('prepend', value, separator);
}

/** Puts `value` behind a variable. The separator, by default that of `PATH`, is left out if it was empty. */
export function append(value: string, separator: string = PATH_SEPARATOR): EnvAddition {
  return new EnvAddition('append', value, separator);
}

/** Sets a variable whose value reruns nothing and is no part of a cache key, such as a path on this computer. */
export function untracked(value: string): EnvAddition {
  if (typeof value !== 'string') throw new ScriptError('untracked() takes a string');
  return new EnvAddition('set', value, UNTRACKED);
}

/** @internal The `separator` that marks an untracked value. A value that is set has no use for a real one. */
export const UNTRACKED = 'untracked';
