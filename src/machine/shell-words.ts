import { quote, quoteAll } from '../base/quote.ts';
import type { EnvChange, EnvRecipe } from './machine.ts';

const SHELL_NAME = /^[A-Za-z_]\w*$/;

/** Words that a shell would run itself, or take as syntax, in place of the program of that name. */
const SHADOWED = new Set(
  `. : [ alias bg bind break builtin case cd chdir command continue coproc declare do done echo elif else enable esac
  eval exec exit export false fc fg fi for function getopts hash help history if in jobs kill let local logout printf
  pwd read readonly return select set shift source test then time times trap true type typeset ulimit umask unalias
  unset until wait while`.split(/\s+/),
);

/** Whether a shell can hold a variable of this name. It drops the others from the environment. */
export const isShellName = (name: string): boolean => SHELL_NAME.test(name);

/**
 * Spells a command for a shell whose own environment is the starting point, on another machine or in a dry run. With
 * `forExec`, the result can follow `exec`.
 */
export function commandLine(argv: readonly string[], { inherit, changes }: EnvRecipe, forExec = false): string {
  const [program = '', ...args] = argv;
  const values = finalValues(inherit, changes);
  // `env` would read a program with = in its name as a variable, so such a program is started through `nice`.
  const words = quoteAll([...(/=|^-/.test(program) ? ['nice', '-n', '0', '--'] : []), program, ...args]);
  if (inherit === true && values.size === 0) return !forExec && SHADOWED.has(program) ? `env ${words}` : words;
  const flags = inherit === true ? [...values].flatMap(([name, value]) => (value ? [] : ['-u', quote(name)])) : ['-i'];
  const kept = (Array.isArray(inherit) ? inherit : []).filter((name) => isShellName(name) && !values.has(name));
  const settings = [...values].flatMap(([name, value]) => (value ? [`${quote(`${name}=`)}${value}`] : []));
  const ending = [...values.keys()].some((name) => name.startsWith('-')) ? ['--'] : [];
  // With PATH gone, `env` would look in the system's default folders only.
  const pathless = inherit !== true && !kept.includes('PATH') && !values.get('PATH') && !program.includes('/');
  const found = `"$(${FIND_PROGRAM} ${quote(program)})"`;
  const command = pathless ? [found, ...args.map(quote)].join(' ') : words;
  return [
    'env',
    ...flags,
    ...ending,
    ...kept.map((name) => `\${${name}+"${name}=$${name}"}`),
    ...settings,
    command,
  ].join(' ');
}

const FIND_PROGRAM = `sh -c 'IFS=:; set -f; for d in $PATH; do [ -f "$d/$0" ] && [ -x "$d/$0" ] && exec printf %s "$d/$0"; done; printf %s "$0"'`;

/** Each changed variable as shell text that expands to its value, or undefined if it ends up unset. */
function finalValues(inherit: EnvRecipe['inherit'], changes: readonly EnvChange[]): Map<string, string | undefined> {
  const values = new Map<string, string | undefined>();
  for (const name of new Set(changes.map((change) => change.name))) {
    const own = changes.filter((change) => change.name === name);
    const inherited = isShellName(name) && (inherit === true || (inherit !== false && inherit.includes(name)));
    const withoutOld = applyAll(undefined, own);
    const [before = '', after] = applyAll('\0', own)?.split('\0') ?? [];
    if (withoutOld === undefined) values.set(name, undefined);
    else if (!inherited || after === undefined) values.set(name, quote(withoutOld));
    else values.set(name, joined(name, before, after, withoutOld));
  }
  return values;
}

/**
 * Returns shell text for the variable's old value between `before` and `after`, or for `alone` if it has none. `alone`
 * is the start of `before` plus the end of `after`, so only the middle is conditional. This avoids nested quotes, which
 * bash misreads.
 */
function joined(name: string, before: string, after: string, alone: string): string {
  let start = '';
  for (const character of alone) {
    if (!before.startsWith(start + character)) break;
    start += character;
  }
  const end = alone.slice(start.length);
  const always = (text: string): string => text && quote(text);
  const ifSet = (text: string): string => text && `\${${name}:+${quote(text)}}`;
  const [left, right] = [before.slice(start.length), after.slice(0, after.length - end.length)];
  return `${always(start)}${ifSet(left)}"$${name}"${ifSet(right)}${always(end)}`;
}

function applyAll(start: string | undefined, changes: readonly EnvChange[]): string | undefined {
  return changes.reduce(applyChange, start);
}

/** A variable's value after one change. */
export function applyChange(old: string | undefined, { action, value, separator }: EnvChange): string | undefined {
  if (action === 'unset') return undefined;
  if (action === 'set' || !old) return value;
  return action === 'prepend' ? value + separator + old : old + separator + value;
}
