import type * as Yaml from 'js-yaml';
import { fail } from './errors.ts';

export type Json = Readonly<Record<string, unknown>>;

export const isRecord = (value: unknown): value is Json =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
export const recordOf = (value: unknown): Json => (isRecord(value) ? value : {});
export const isTexts = (value: unknown): value is string[] =>
  Array.isArray(value) && value.every((each) => typeof each === 'string' && each !== '');

/** The entries of an object whose values are strings. */
export const textsOf = (value: unknown): [string, string][] =>
  Object.entries(recordOf(value)).filter((entry): entry is [string, string] => typeof entry[1] === 'string');

export function parseJson(file: string, marked: string): Json {
  const text = marked.replace(/^\uFEFF/, '');
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const lines = text.slice(0, faultIn(text)).split('\n');
    const reason = (error as Error).message.replace(/(?: in JSON)? at position.*|, (?:\.\.\.)?".*/s, '');
    fail(`${file}:${lines.length}:${(lines.at(-1) ?? '').length + 1} is not valid JSON: ${reason}`);
  }
  return isRecord(value) ? value : fail(`${file} must hold a JSON object`);
}

/** The length of the longest start of the text that could go on to be JSON. Node's message does not always say. */
function faultIn(text: string): number {
  const couldGoOn = (length: number): boolean => {
    try {
      JSON.parse(text.slice(0, length));
      return true;
    } catch (error) {
      const { message } = error as Error;
      return message.includes('end of JSON') || Number(/at position (\d+)/.exec(message)?.[1]) >= length;
    }
  };
  let [low, high] = [0, text.length];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (couldGoOn(middle)) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** The last document of a YAML file. Every scalar stays a string, so that the version `1.10` is not `1.1`. */
export function parseYaml(file: string, text: string | undefined): Json {
  if (!text) return {};
  const yaml: typeof Yaml = require('js-yaml');
  try {
    return recordOf(yaml.loadAll(text, null, { schema: yaml.FAILSAFE_SCHEMA, json: true }).at(-1));
  } catch (error) {
    const { mark, reason } = error as Yaml.YAMLException;
    return fail(`${file}:${mark.line + 1}:${mark.column + 1} is not valid YAML: ${reason}`);
  }
}

/** The settings of an `.npmrc` (`name=value`) or of Yarn 1's `.yarnrc` (`name value`). */
export function parseRc(text = ''): Record<string, string> {
  const lines = text.matchAll(/^[ \t]*"?([\w-]+)"?(?:[ \t]*=[ \t]*|[ \t]+)(["']?)(.*?)\2[ \t\r]*$/gm);
  return Object.fromEntries([...lines].map(([, name, , value]) => [name, value]));
}
