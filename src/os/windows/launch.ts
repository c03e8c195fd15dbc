// How a program is started on Windows. execa quotes the arguments of an .exe and of a batch file, and reads `#!` lines.
import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, resolve, toNative } from '../paths.ts';
import { systemRoot } from './process-table.ts';

/** What to hand to execa. `verbatim` arguments are quoted already. */
export interface Launch {
  readonly program: string;
  readonly args: readonly string[];
  readonly verbatim?: boolean;
}

const LONGEST_LINE = 32_766;
const LONGEST_CMD_LINE = 8191;
/** Room for the path of cmd.exe and its switches. */
const CMD_PREFIX = 64;

const isBatchFile = (file: string): boolean => /\.(?:cmd|bat)$/i.test(file);
const isCmd = (file: string): boolean => basename(file).toLowerCase() === 'cmd.exe';

/** Whether a program may take the `/b` of `a/b` for a switch: Windows' own do, and so do the commands in a batch file. */
export const wantsBackslashes = (file: string): boolean =>
  isBatchFile(file)
    ? !file.includes('/node_modules/') && nodeScriptOf(file) === undefined
    : file.toLowerCase().startsWith(`${resolve(systemRoot()).toLowerCase()}/`);

/** Throws an error with a code if the command cannot be passed on as it is. `findNode` searches the command's `PATH`. */
export function launchOnWindows(
  file: string,
  args: readonly string[],
  cwd: string,
  findNode: () => string | undefined,
): Launch {
  const script = isBatchFile(file) ? nodeScriptOf(file) : undefined;
  const beside = resolve(file, '../node.exe');
  const node = script && (existsSync(beside) ? beside : findNode());
  if (script && node) return launchOnWindows(node, [toNative(script), ...args], cwd, () => undefined);

  const program = toNative(file);
  const words = [program, ...args];
  if (!isBatchFile(file) && !isCmd(file)) {
    // execa would have cmd.exe open the file as a double click does, which may start an editor.
    if (!/\.(?:exe|com)$/i.test(file) && !textOf(file).startsWith('#!')) {
      const advice = 'it is neither a program nor a script with a #! line; name the program that runs it';
      throw existsSync(file) ? refusal('ENOEXEC', advice) : refusal('ENOENT', `${file} does not exist`);
    }
    if (words.map(quoteForProgram).join(' ').length > LONGEST_LINE) throw refusal('E2BIG', 'the line is too long');
    return { program, args };
  }
  if (words.some((word) => /[\r\n]/.test(word)))
    throw refusal('EINVAL', 'an argument holds a line break, which cmd.exe cannot pass on; put the text in a file');
  // cmd.exe would go on in the Windows folder.
  if (cwd.startsWith('//'))
    throw refusal('ENOTSUP', `cmd.exe cannot work in the network folder ${cwd}; map it to a drive letter`);
  const launch = (isCmd(file) && withCommandLine(program, args)) || { program, args };
  const line = launch.verbatim ? launch.args.join(' ') : words.map(inQuotes).join(' ');
  if (line.length + CMD_PREFIX > LONGEST_CMD_LINE) throw refusal('E2BIG', 'the line is too long');
  return launch;
}

const refusal = (code: string, message: string): Error => Object.assign(new Error(message), { code });

/**
 * cmd.exe does not read quotes as other programs do. The word after `/c` is a line for it if it is the only one, or if
 * `/s` says so. All other words are text.
 */
function withCommandLine(program: string, args: readonly string[]): Launch | undefined {
  const at = args.findIndex((arg) => /^\/c$/i.test(arg));
  const [first, ...rest] = args.slice(at + 1);
  if (at < 0 || first === undefined) return undefined;
  const switches = args.slice(0, at).filter((arg) => !/^\/s$/i.test(arg));
  const isLine = rest.length === 0 || switches.length < at;
  const line = [isLine ? first : quoteForCmd(first), ...rest.map(quoteForCmd)].join(' ');
  return { program, args: [...switches, '/s', '/c', `"${line}"`], verbatim: true };
}

/** Only for measuring, since Node does this quoting itself. */
const quoteForProgram = (word: string): string =>
  /^[^\s"]+$/.test(word) ? word : `"${word.replace(/(\\*)("|$)/g, (_, run, end) => run + run + (end && '\\"'))}"`;

export const quoteForCmd = (word: string): string => (/^[\w@+:.\\/-]+$/.test(word) ? word : inQuotes(word));

/** A doubled quote keeps cmd.exe inside the quotes. The empty `%cd:~,%` keeps it from seeing a variable. */
const inQuotes = (word: string): string => `"${word.replace(/(\\*)("|$)/g, '$1$1$2$2').replaceAll('%', '%%cd:~,%')}"`;

/** The end of the shim that npm writes for a Node program whose `#!` line has no options and sets no variables. */
const NPM_SHIM =
  /^@ECHO off\s.*\sCALL :find_dp0\s+IF EXIST "%dp0%\\node\.exe" \(.* "%_prog%" +"%dp0%\\([^"%\r\n]+)" %\*\s*$/s;

/** The script behind one of npm's shims. Started directly, it is free of cmd.exe's limits and of its prompt on Ctrl-C. */
function nodeScriptOf(file: string): string | undefined {
  const script = NPM_SHIM.exec(textOf(file))?.[1];
  return script && resolve(dirname(file), script);
}

function textOf(file: string): string {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    // Starting the file fails too, and says why.
    return '';
  }
}
