import { quote } from '../../base/quote.ts';
import { type Command, RUN_MARKER } from '../../machine/machine.ts';
import { isShellName } from '../../machine/shell-words.ts';
import { toNative } from '../../os/paths.ts';

type Variables = Readonly<Record<string, string>>;

/** Variables that some `sh` refuses, computes afresh, or obeys. */
const RESERVED =
  /^(?:BASH(?:OPTS|PID|_(?!ENV$).*)?|SHELLOPTS|E?UID|PPID|GROUPS|OPTIND|LINENO|S?RANDOM|SECONDS|EPOCH\w+|HISTCMD|FUNCNAME|DIRSTACK|PIPESTATUS)$/;

/** Variables that shells maintain themselves. Their inherited values do not matter, but a script may set them. */
const SHELL_MAINTAINED = new Set(['PWD', 'OLDPWD', 'SHLVL', '_']);

/** The environment of a command that is started directly. */
export function environmentOf({ env, envRecipe, cwd, build }: Command): Variables {
  if (envRecipe.inherit !== true) return env;
  const values: Record<string, string> = { ...env };
  const isSetByScript = (name: string): boolean => envRecipe.changes.some((change) => change.name === name);
  if (!isSetByScript('PWD')) values.PWD = toNative(cwd);
  if (!isSetByScript('OLDPWD')) delete values.OLDPWD;
  if (build.crashLog) values[RUN_MARKER] = build.crashLog.marker;
  return values;
}

/** Whether every shell can set and export this variable. */
const isAssignable = (name: string): boolean => isShellName(name) && !RESERVED.test(name);

const unexportableByEnv = new WeakMap<Variables, Variables | undefined>();
const NONE: Variables = {};

/**
 * The inherited variables that a shell cannot export and so must be started with, such as bash's exported functions.
 * Undefined if no shell can give the command its environment.
 */
export function unexportableVars({ env, envRecipe }: Command): Variables | undefined {
  if (envRecipe.inherit !== true) return undefined;
  for (const { name } of envRecipe.changes) if (SHELL_MAINTAINED.has(name) || !isAssignable(name)) return undefined;
  if (!unexportableByEnv.has(env)) {
    const unexportable = Object.entries(env).filter(([name]) => !isAssignable(name));
    const found = unexportable.length === 0 ? NONE : Object.fromEntries(unexportable);
    unexportableByEnv.set(env, Object.values(env).some((value) => value.includes('\0')) ? undefined : found);
  }
  return unexportableByEnv.get(env);
}

/** Shell text that turns one environment into another. `pinned` is a variable to leave as it is. */
export function envCommands(from: Variables, to: Variables, pinned: string | undefined): string {
  const steps: string[] = [];
  const isSettable = (name: string): boolean => name !== pinned && isAssignable(name);
  for (const name of Object.keys(from))
    if (!Object.hasOwn(to, name) && isSettable(name)) steps.push(`unset -v ${name}`);
  for (const [name, value] of Object.entries(to)) {
    if (from[name] !== value && isSettable(name)) steps.push(`export ${quote(`${name}=${value}`)}`);
  }
  // Errors are discarded, because bash's warning about a missing locale is not the command's output.
  return steps.length === 0 ? '' : `{ ${steps.join('; ')}; } 2>/dev/null\n`;
}
