import {
  BOOLEAN,
  FUNCTION,
  isFunction,
  isListOf,
  isObject,
  isPath,
  isText,
  PATH,
  type Rule,
  type Rules,
  TEXT,
  TEXTS,
} from '../base/check.ts';
import { parseSize } from '../base/sizes.ts';
import { EnvAddition } from './env.ts';
import { Glob, Optional, Temp } from './files.ts';
import { isPool } from './pool.ts';

const MAX_TIMER_MS = 2 ** 31 - 1;

const hasOnly = (value: unknown, key: string): boolean =>
  isObject(value) && Object.keys(value).length === 1 && isPath(value[key]);
const isOutput = (value: unknown): boolean => isPath(value) || value instanceof Temp;
const isMade = (value: unknown): boolean => isOutput(value) || value instanceof Optional || value instanceof Glob;
const isState = (value: unknown): boolean => isPath(value) || value instanceof Glob;
const isPort = (value: unknown): boolean => Number.isInteger(value) && Number(value) > 0 && Number(value) < 65536;
const isFeed = (value: unknown): boolean =>
  typeof value === 'string' ||
  value instanceof Uint8Array ||
  hasOnly(value, 'file') ||
  (isObject(value) && Symbol.asyncIterator in value);

function isEnv(value: unknown): boolean {
  if (!isObject(value)) return false;
  return Object.entries(value).every(
    ([name, each]) =>
      isPath(name) && !name.includes('=') && (each === undefined || isText(each) || each instanceof EnvAddition),
  );
}

function isPackage(value: unknown): boolean {
  if (!isObject(value)) return false;
  const { name, dir, dependencies = [], ...others } = value;
  return isPath(name) && isPath(dir) && isListOf(dependencies, isPath) && Object.keys(others).length === 0;
}

function isJson(value: unknown, ancestors: readonly unknown[] = []): boolean {
  if (value === null || value === undefined || typeof value === 'string' || typeof value === 'boolean') return true;
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object' || ancestors.includes(value)) return false;
  if ('toJSON' in value) return true;
  // A Map, a Set or a RegExp would all be recorded as {}, and so never seem to change.
  if (!Array.isArray(value) && Object.prototype.toString.call(value) !== '[object Object]') return false;
  const path = [...ancestors, value];
  return Object.values(value).every((each) => isJson(each, path));
}

function passing(stream: string): Rule {
  return [
    `'append', '${stream}', 'none', { option }, { replace } or a function`,
    (value) =>
      value === 'append' ||
      value === 'none' ||
      value === stream ||
      isFunction(value) ||
      hasOnly(value, 'option') ||
      hasOnly(value, 'replace'),
  ];
}

const COPY: Rule = ['a path or a stream', (value) => isPath(value) || (isObject(value) && isFunction(value.write))];
const TIMEOUT: Rule = [
  `a number of milliseconds, from 1 to ${MAX_TIMER_MS}`,
  (value) => typeof value === 'number' && value > 0 && value <= MAX_TIMER_MS,
];
/** Files are checked one by one as they are flattened. */
const FILES: Rule = ['files', () => true];

export const OUTPUT_MODE: Rule = ["'grouped' or 'stream'", (value) => value === 'grouped' || value === 'stream'];
export const OUTPUT: Rule = ['a path or temp()', isOutput];
export const MACHINE: Rule = [
  'a machine, with a name and a run function',
  (value) =>
    isObject(value) &&
    isPath(value.name) &&
    isFunction(value.run) &&
    (value.slots === undefined || (Number.isInteger(value.slots) && Number(value.slots) > 0)),
];

const PLACE: Rules = {
  dir: PATH,
  env: ['an object of strings, undefined, prepend() or append()', isEnv],
  inheritEnv: ['true, false or an array of names', (value) => typeof value === 'boolean' || isListOf(value, isPath)],
};

const RUNNER: Rules = {
  pool: ["a pool, such as pool('link', 1)", isPool],
  machine: MACHINE,
  retries: ['a whole number from 0 up', (value) => Number.isInteger(value) && Number(value) >= 0],
  memory: ["a size such as '500M' or '2G', or a number of bytes", (value) => parseSize(String(value)) !== undefined],
  jobserver: BOOLEAN,
};

export const FRESHNESS: Rule = ["'mtime' or 'content'", (value) => value === 'mtime' || value === 'content'];
export const DISCOVER: Rule = ["true, false or 'auto'", (value) => typeof value === 'boolean' || value === 'auto'];

const TRACKING: Rules = {
  freshness: FRESHNESS,
  trackEnv: ['an array of names', (value) => isListOf(value, isPath)],
  discover: DISCOVER,
};

export const COMMAND_RULES: Rules = {
  ...PLACE,
  args: TEXTS,
  trailingArgs: TEXTS,
  depfile: [
    "'gcc', 'ld', a path, { option } or a function",
    (value) => isPath(value) || isFunction(value) || hasOnly(value, 'option'),
  ],
  timeout: TIMEOUT,
  okExitCodes: [
    'an array of exit codes or a function',
    (value) => isFunction(value) || isListOf(value, Number.isInteger),
  ],
  responseFile: BOOLEAN,
  stdin: ['text, bytes, { file }, a stream, or an array of those', (value) => isFeed(value) || isListOf(value, isFeed)],
  stderr: ["'merge' or 'only'", (value) => value === 'merge' || value === 'only'],
  copyStdout: COPY,
  copyStderr: COPY,
  onLine: FUNCTION,
  terminal: BOOLEAN,
  pty: BOOLEAN,
};

export const EXECUTABLE_RULES: Rules = { ...COMMAND_RULES, input: passing('stdin'), output: passing('stdout') };

export const CHAIN_RULES: Rules = {
  ...PLACE,
  ...RUNNER,
  ...TRACKING,
  description: TEXT,
  default: BOOLEAN,
  always: BOOLEAN,
  precious: BOOLEAN,
  cache: BOOLEAN,
  package: ['{ name, dir, dependencies? }, with a name, a path and an array of names', isPackage],
};

export const CALL_RULES: Rules = {
  ...PLACE,
  ...RUNNER,
  ...TRACKING,
  label: TEXT,
  input: FILES,
  output: OUTPUT,
  needs: FILES,
  makes: [
    'a path, temp(), optional(), glob(), or an array of those',
    (value) => isMade(value) || isListOf(value, isMade),
  ],
  state: ['a path, a pattern, or an array of those', (value) => isState(value) || isListOf(value, isState)],
  keepOutput: ["true, false or 'watch'", (value) => typeof value === 'boolean' || value === 'watch'],
  key: ['a JSON value', (value) => isJson(value)],
  active: BOOLEAN,
  timeout: TIMEOUT,
};

export const RUN_RULES: Rules = { ...COMMAND_RULES, ...CALL_RULES, passArgs: BOOLEAN };

const { output, makes, state, keepOutput, depfile, pool, terminal, retries, memory, jobserver, ...SERVICE_BASICS } =
  RUN_RULES;

export const SERVE_RULES: Rules = {
  ...SERVICE_BASICS,
  ready: [
    'a text, a pattern, a port, or { port, host }',
    (value) =>
      isPath(value) ||
      value instanceof RegExp ||
      isPort(value) ||
      (isObject(value) && isPort(value.port) && (value.host === undefined || isPath(value.host))),
  ],
};
