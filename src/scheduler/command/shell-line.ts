import { isAbsolute, resolve } from 'node:path';
import { isStream } from '../../graph/calls.ts';
import type { Machine } from '../../machine/machine.ts';
import { commandLine, quote, quoteAll } from '../../machine/shell-words.ts';
import type { CommandOptions, Feed } from '../../script/options.ts';
import type { Invocation } from './invocation.ts';

const BROKEN_PIPE = 141;

export interface LineOptions {
  readonly root: string;
  readonly machine: Machine | undefined;
  /** For a script: a file to create when a stage fails, since `sh` looks only at a pipeline's last stage. */
  readonly failureFlag?: string | undefined;
}

/** A step as one line for a POSIX shell that stands in the root. */
export function shellLine(invocations: readonly Invocation[], options: LineOptions): string {
  const { failureFlag } = options;
  const stages = invocations.map((each) => stageLine(each, options));
  if (failureFlag === undefined || stages.length === 1) return stages.join(' | ');
  const flag = quote(failureFlag);
  const guarded = stages.map((stage, i) =>
    i < stages.length - 1 ? `{ ${stage} || [ $? = ${BROKEN_PIPE} ] || : >${flag}; }` : stage,
  );
  return `${guarded.join(' | ')}; [ ! -e ${flag} ]`;
}

function stageLine({ call, argv, feeds, stdout }: Invocation, { root, machine, failureFlag }: LineOptions): string {
  const { stderr, copyStdout, copyStderr, okExitCodes } = call.options;
  const onlyFile = feeds?.length === 1 && isFile(feeds[0] as Feed) ? (feeds[0] as { file: string }).file : undefined;
  const tees = typeof copyStdout === 'string';
  const target = stdout === undefined ? '' : ` > ${quote(stdout)}`;
  let line = onMachine(machine, argv, call, root);
  if (onlyFile !== undefined) line += ` < ${quote(onlyFile)}`;
  if (failureFlag !== undefined && okExitCodes) line = `{ ${line} || ${acceptance(okExitCodes)}; }`;
  if (typeof copyStderr === 'string') line = `{ ${line} 2> ${quote(copyStderr)} && cat < ${quote(copyStderr)} >&2; }`;
  if (tees) {
    const copy = quote(copyStdout);
    line = `{ ${line} > ${copy}${stderr === 'merge' && copyStderr === undefined ? ' 2>&1' : ''} && cat < ${copy}; }`;
  }
  line += target;
  if (stderr) line += stderr === 'merge' ? ' 2>&1' : ' 3>&1 1>&2 2>&3';
  if (feeds && feeds.length > 0 && onlyFile === undefined) line = `${feedLine(feeds)} | ${line}`;
  if (call.dir === '') return line;
  // The ./ keeps CDPATH out of it.
  return `(cd ${quote(isAbsolute(call.dir) || call.dir.startsWith('../') ? call.dir : `./${call.dir}`)} && ${line})`;
}

function onMachine(
  machine: Machine | undefined,
  argv: readonly string[],
  call: Invocation['call'],
  root: string,
): string {
  const envRecipe = call.env.recipe;
  if (!machine?.describe) return commandLine(argv, envRecipe);
  const [program = '', ...args] = argv;
  const cwd = resolve(root, call.dir);
  const whole = machine.describeWhole?.({ program, args, cwd, envRecipe }, root);
  return whole ? quoteAll(whole) : commandLine(machine.describe(argv, cwd), envRecipe);
}

const isFile = (feed: Feed): feed is { readonly file: string } => typeof feed === 'object' && 'file' in feed;

function acceptance(codes: NonNullable<CommandOptions['okExitCodes']>): string {
  const all =
    typeof codes === 'function' ? Array.from({ length: 256 }, (_, code) => code).filter((code) => codes(code)) : codes;
  return `case $? in ${[...new Set([0, ...all])].join('|')}) ;; *) false ;; esac`;
}

function feedLine(feeds: readonly Feed[]): string {
  if (feeds.every(isFile)) return `cat -- ${quoteAll(feeds.map(({ file }) => file))}`;
  const parts = feeds.map((feed) => {
    if (isFile(feed)) return `cat < ${quote(feed.file)}`;
    return isStream(feed) ? ": 'a stream from the script'" : printing(feed as string | Uint8Array);
  });
  return parts.length === 1 ? (parts[0] as string) : `{ ${parts.join('; ')}; }`;
}

/** A command that prints exactly this. */
export function printing(data: string | Uint8Array): string {
  if (typeof data === 'string' && !data.includes('\0')) return `printf %s ${quote(data)}`;
  return `printf '${[...Buffer.from(data)].map((byte) => `\\${byte.toString(8).padStart(3, '0')}`).join('')}'`;
}
