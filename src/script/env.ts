import { ScriptError } from '../base/errors.ts';
import { PATH_SEPARATOR } from '../os/platform.ts';

/** A part to add to a variable, made by `prepend` or `append`. */
export class EnvAddition {
  /** @internal */
  constructor(
    /** Which end it goes to. */
    readonly action: 'prepend' | 'append',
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
