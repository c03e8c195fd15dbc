import { IS_POSIX } from './platform.ts';

/** Equal for two spellings of one variable. Windows ignores the case of names, and mostly spells `PATH` as `Path`. */
export const variableKey = (name: string): string => (IS_POSIX ? name : name.toUpperCase());

/** The name as `variables` spells it, or as it is given if they lack it. */
export function spellingIn(variables: object, name: string): string {
  if (IS_POSIX) return name;
  return Object.keys(variables).find((each) => variableKey(each) === variableKey(name)) ?? name;
}

/** Reads a variable from a plain object, as `process.env` would. */
export function variableIn<Value>(variables: Readonly<Record<string, Value>>, name: string): Value | undefined {
  const spelt = spellingIn(variables, name);
  return Object.hasOwn(variables, spelt) ? variables[spelt] : undefined;
}
