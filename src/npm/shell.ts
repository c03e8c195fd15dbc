/** All that depends on the kind of shell. */
import { platform } from 'node:os';
import { type Executable, executable } from '../index.ts';

/** A script of a `package.json`. */
export interface Line {
  readonly event: string;
  readonly text: string;
}

const quote = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

/** Whether one more word may follow the text, and the text has no use of its own for the shell's arguments. */
const takesWords = (text: string): boolean => !/(?:[;&)}\n\\]|\b(?:fi|done|esac))\s*$|<<|\$\{?[\d@*#]/.test(text);

/** Runs `$0` with the arguments quoted and appended to its text, as a package manager does. */
const APPEND = `s=$0; for a do s="$s '$(printf %s. "$a" | sed "s/'/'\\\\\\\\''/g")"; s="\${s%.}'"; done; set --; eval "$s"`;

const argumentsFor = (text: string): string[] =>
  takesWords(text) ? ['-c', `${text} "$@"`, 'sh'] : ['-c', APPEND, text];

const IS_WINDOWS = platform() === 'win32';

/** Whether `inShell` can run the lines. On Windows it takes one line for cmd.exe, which has no way to set a hook apart. */
export const fitsShell = (lines: readonly Line[], shell: string | undefined, isBerry: boolean): boolean =>
  !IS_WINDOWS || (lines.length === 1 && !shell && !isBerry && !lines[0]?.text.includes('\n'));

/** Runs the lines in turn, each in a shell of its own, until one fails. The step's arguments go to `main` alone. */
export function inShell(lines: readonly Line[], main: Line, shell = 'sh'): Executable {
  if (IS_WINDOWS) return executable('cmd', { args: ['/d', '/s', '/c', main.text], input: 'none', output: 'none' });
  const call = (line: Line): string => {
    const variables = `npm_lifecycle_event=${quote(line.event)} npm_lifecycle_script=${quote(line.text)}`;
    const words = line === main ? `${argumentsFor(line.text).map(quote).join(' ')} "$@"` : `-c ${quote(line.text)}`;
    return `${variables} ${quote(shell)} ${words}`;
  };
  const [program, args] =
    lines.length === 1 ? [shell, argumentsFor(main.text)] : ['sh', ['-c', lines.map(call).join(' && '), 'sh']];
  return executable(program, { args, input: 'none', output: 'none' });
}
