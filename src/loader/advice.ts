import { didYouMean } from '../base/suggest.ts';
import { errorCode, messageOf } from '../base/system-errors.ts';
import { COMPUTED_IMPORT_ADVICE } from './compiled.ts';

const METHODS = ['from', 'run', 'call', 'serve', 'to', 'after', 'step'];
/** V8 spells out the calls that led to the value, as in `chain(...).from(...).needs is not a function`. */
const NO_SUCH_METHOD = /^chain\d*\(\.\.\.\)(?:\.(?:from|run|call|serve|to|after)\(\.\.\.\))*\.(\w+) is not a function$/;

/** Hints for the common mistakes that make a script throw. `exported` holds the exports of 'tsbuild'. */
export function hintsFor(thrown: unknown, exported: object): (string | undefined)[] {
  const message = messageOf(thrown);
  if (errorCode(thrown) === 'ERR_UNKNOWN_FILE_EXTENSION' || /find package 'tsbuild'/.test(message))
    return [COMPUTED_IMPORT_ADVICE];
  const name = thrown instanceof ReferenceError ? /^(\w+) is not defined$/.exec(message)?.[1] : undefined;
  if (name !== undefined && Object.hasOwn(exported, name)) return [`import { ${name} } from 'tsbuild'`];
  const method = NO_SUCH_METHOD.exec(message)?.[1];
  if (method === undefined) return [];
  return [
    didYouMean(method, METHODS) ??
      `a chain's methods are ${METHODS.join(', ')}; the rest are options, as in .run(tool, { needs: 'file' })`,
  ];
}
