import { type Command, RUN_MARKER } from '../../machine/machine.ts';
import { isShellName, quote } from '../../machine/shell-words.ts';

type Variables = Readonly<Record<string, string>>;

/** Variables that some `sh` refuses, computes afresh, or obeys. */
const RESERVED =
  /^(?:BASH(?:OPTS|PID|_(?!ENV$).*)?|SHELLOPTS|E?UID|PPID|GROUPS|OPTIND|LINENO|S?RANDOM|SECONDS|EPOCH\w+|HISTCMD|FUNCNAME|DIRSTACK|PIPESTATUS)$/;

/** Variables that shells keep up for themselves. What is inherited of them means nothing, but a script may set them. */
const HOUSEKEEPING = new Set(['PWD', 'OLDPWD', 'SHLVL', '_']);

/** What a command that is started directly sees. It matches what a resident shell gives. */
export function environmentOf({ env, envRecipe, cwd, build }: Command): Variables {
  if (envRecipe.inherit !== true) return env;
  const values: Record<string, string> = { ...env };
  const isScripted = (name: string): boolean => envRecipe.changes.some((change) => change.name === name);
  if (!isScripted('PWD')) values.PWD = cwd;
  if (!isScripted('OLDPWD')) delete values.OLDPWD;
  if (build.crashLog) values[RUN_MARKER] = build.crashLog.marker;
  return values;
}

/** Whether every shell can set this variable and hand it on. */
const isAssignable = (name: string): boolean => isShellName(name) && !RESERVED.test(name);

const stowaways = new WeakMap<Variables, Variables | undefined>();
const NONE: Variables = {};

/**
 * The inherited variables that a shell cannot set, such as bash's exported functions, and so must be started with.
 * Undefined if no shell can give the command its environment.
 */
export function stowawaysOf({ env, envRecipe }: Command): Variables | undefined {
  if (envRecipe.inherit !== true) return undefined;
  for (const { name } of envRecipe.changes) if (HOUSEKEEPING.has(name) || !isAssignable(name)) return undefined;
  if (!stowaways.has(env)) {
    const odd = Object.entries(env).filter(([name]) => !isAssignable(name));
    const found = odd.length === 0 ? NONE : Object.fromEntries(odd);
    stowaways.set(env, Object.values(env).some((value) => value.includes('\0')) ? undefined : found);
  }
  return stowaways.get(env);
}

/** Shell text that turns one environment into another. `pinned` is a variable to leave as it is. */
export function transition(from: Variables, to: Variables, pinned: string | undefined): string {
  const steps: string[] = [];
  const isFree = (name: string): boolean => name !== pinned && isAssignable(name);
  for (const name of Object.keys(from)) if (!Object.hasOwn(to, name) && isFree(name)) steps.push(`unset -v ${name}`);
  for (const [name, value] of Object.entries(to)) {
    if (from[name] !== value && isFree(name)) steps.push(`export ${quote(`${name}=${value}`)}`);
  }
  // bash warns of a locale that it lacks, which is no business of the command's.
  return steps.length === 0 ? '' : `{ ${steps.join('; ')}; } 2>/dev/null\n`;
}
