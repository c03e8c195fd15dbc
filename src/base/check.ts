import { ScriptError } from './errors.ts';
import { didYouMean } from './suggest.ts';

/** What an option accepts: in words, and as a test. Scripts are not type-checked when they run. */
export type Rule = readonly [expected: string, accepts: (value: unknown) => boolean];
export type Rules = Readonly<Record<string, Rule>>;

export const isText = (value: unknown): value is string => typeof value === 'string' && !value.includes('\0');
export const isPath = (value: unknown): value is string => isText(value) && value !== '';
export const isHttpUrl = (value: unknown): boolean =>
  isText(value) && /^https?:\/\//i.test(value) && URL.canParse(value);
export const isS3Url = (value: unknown): boolean => isText(value) && /^s3:\/\/\w[\w.-]*(?:\/|$)/.test(value);
export const isCacheUrl = (value: unknown): boolean => isHttpUrl(value) || isS3Url(value);
export const isFunction = (value: unknown): boolean => typeof value === 'function';
export const isListOf = (value: unknown, accepts: (item: unknown) => boolean): boolean =>
  Array.isArray(value) && value.every(accepts);

export function isObject(value: unknown): value is Record<string | symbol, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export const BOOLEAN: Rule = ['true or false', (value) => typeof value === 'boolean'];
export const TEXT: Rule = ['a string', isText];
export const PATH: Rule = ['a path', isPath];
export const TEXTS: Rule = ['an array of strings', (value) => isListOf(value, isText)];
export const COUNT: Rule = ['a whole number of at least 1', (value) => Number.isInteger(value) && Number(value) > 0];
export const FUNCTION: Rule = ['a function', isFunction];

/** A short rendering of a wrong value. */
export function show(value: unknown): string {
  const { inspect } = process.getBuiltinModule('node:util');
  return inspect(value, { depth: 1, breakLength: Infinity, maxArrayLength: 6, maxStringLength: 60 }).slice(0, 200);
}

export function checkValue(what: string, value: unknown, [expected, accepts]: Rule): void {
  if (!accepts(value)) throw new ScriptError(`${what} must be ${expected}, not ${show(value)}`);
}

/** Checks the options and returns a copy, so that the caller's later edits to its object change nothing. */
export function checkOptions<Options extends object>(owner: string, options: Options, rules: Rules): Options {
  if (!isObject(options)) throw new ScriptError(`the options of ${owner} must be an object, not ${show(options)}`);
  const copy: Record<string, unknown> = {};
  for (const name in options) {
    const value: unknown = options[name];
    const rule = Object.hasOwn(rules, name) ? rules[name] : undefined;
    if (!rule) {
      const known = Object.keys(rules);
      throw new ScriptError(`${owner} has no option "${name}"`, {
        hints: [didYouMean(name, known) ?? `its options are ${known.join(', ')}`],
      });
    }
    if (value === undefined) continue;
    if (!rule[1](value)) checkValue(`the option "${name}" of ${owner}`, value, rule);
    copy[name] = Array.isArray(value) ? [...value] : name === 'env' ? { ...value } : value;
  }
  return copy as Options;
}
