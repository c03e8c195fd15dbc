import { type Command, RUN_MARKER } from '../machine.ts';
import { isShellName, quote } from '../shell-words.ts';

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
  if (build.trail) values[RUN_MARKER] = build.trail.marker;
  return values;
}

const verdicts = new WeakMap<Variables, boolean>();

/** Whether a shell can pass this command's environment on unchanged. */
export function fitsShell({ env, envRecipe }: Command): boolean {
  if (envRecipe.inherit !== true) return false;
  for (const { name } of envRecipe.changes) if (HOUSEKEEPING.has(name)) return false;
  let fits = verdicts.get(env);
  if (fits === undefined) {
    fits = Object.entries(env).every(
      ([name, text]) => isShellName(name) && !RESERVED.test(name) && !text.includes('\0'),
    );
    verdicts.set(env, fits);
  }
  return fits;
}

/** Shell text that turns one environment into another. `pinned` is a variable to leave as it is. */
export function transition(from: Variables, to: Variables, pinned: string | undefined): string {
  const steps: string[] = [];
  for (const name of Object.keys(from)) if (!Object.hasOwn(to, name) && name !== pinned) steps.push(`unset -v ${name}`);
  for (const [name, value] of Object.entries(to)) {
    if (from[name] !== value && name !== pinned) steps.push(`export ${quote(`${name}=${value}`)}`);
  }
  // bash warns of a locale that it lacks, which is no business of the command's.
  return steps.length === 0 ? '' : `{ ${steps.join('; ')}; } 2>/dev/null\n`;
}
