import { existsSync } from 'node:fs';
import { quote, quoteAll } from '../../base/quote.ts';
import { isStream } from '../../graph/calls.ts';
import type { Invocation } from '../../graph/invocation.ts';
import type { EnvRecipe, Machine } from '../../machine/machine.ts';
import { commandLine } from '../../machine/shell-words.ts';
import { isAbsolute, resolve } from '../../os/paths.ts';
import { IS_POSIX, PATH_SEPARATOR } from '../../os/platform.ts';
import { UNTRACKED } from '../../script/env.ts';
import type { CommandOptions, Feed } from '../../script/options.ts';

const BROKEN_PIPE = 141;

interface LineOptions {
  readonly root: string;
  readonly machine: Machine | undefined;
  readonly omitsUntracked?: boolean;
}

/** A step as one line to paste into a POSIX shell that stands in the root. Untracked variables would bury the command. */
export function shellLine(invocations: readonly Invocation[], options: LineOptions): string {
  return invocations.map((each) => stageLine(each, { ...options, omitsUntracked: true })).join(' | ');
}

/**
 * The same for a script under `set -e`, which it stops exactly where the step would fail. Since `sh` looks only
 * at a pipeline's last stage, an earlier one that fails creates the file that `failureFlag` names.
 */
export function scriptLine(
  invocations: readonly Invocation[],
  options: LineOptions,
  failureFlag: () => string,
): string {
  const stages = invocations.map((each, i) => {
    const accepted = acceptedCodes(each.call.options.okExitCodes);
    return stageLine(each, options, accepted && i < invocations.length - 1 ? [...accepted, BROKEN_PIPE] : accepted);
  });
  const last = stages.pop() as string;
  if (stages.length === 0) {
    const { copyStdout, copyStderr } = (invocations[0] as Invocation).call.options;
    // A copy puts the command on the left of &&, where `set -e` lets it fail.
    return typeof copyStdout === 'string' || typeof copyStderr === 'string' ? `${last} || exit` : last;
  }
  const flag = quote(failureFlag());
  const guarded = stages.map((stage) => `{ ${stage} || [ $? = ${BROKEN_PIPE} ] || : >${flag}; }`);
  return `${[...guarded, last].join(' | ')}; [ ! -e ${flag} ]`;
}

function stageLine(
  { call, argv, feeds, stdout }: Invocation,
  { root, machine, omitsUntracked }: LineOptions,
  accepted?: readonly number[],
): string {
  const { stderr, copyStdout, copyStderr } = call.options;
  const onlyFile = feeds?.length === 1 && isFile(feeds[0] as Feed) ? (feeds[0] as { file: string }).file : undefined;
  const tees = typeof copyStdout === 'string';
  const target = stdout === undefined ? '' : ` > ${quote(stdout)}`;
  const { inherit, changes } = call.env.recipe;
  const shown = omitsUntracked ? changes.filter(({ separator }) => separator !== UNTRACKED) : changes;
  let line = onMachine(machine, argv, call.dir, { inherit, changes: shown }, root);
  if (onlyFile !== undefined) line += ` < ${quote(onlyFile)}`;
  if (accepted) line = `{ ${line} && :; case $? in ${accepted.join('|') || 'none'}) ;; *) false ;; esac; }`;
  if (typeof copyStderr === 'string') line = `{ ${line} 2> ${quote(copyStderr)} && cat < ${quote(copyStderr)} >&2; }`;
  if (tees) {
    const copy = quote(copyStdout);
    line = `{ ${line} > ${copy}${stderr === 'merge' && copyStderr === undefined ? ' 2>&1' : ''} && cat < ${copy}; }`;
  }
  line += target;
  if (stderr) line += stderr === 'merge' ? ' 2>&1' : ' 3>&1 1>&2 2>&3';
  if (feeds && feeds.length > 0 && onlyFile === undefined) line = `${feedLine(feeds)} | ${line}`;
  if (call.dir === '') return line;
  const bins = machine?.remote ? [] : call.env.ownBins.filter((folder) => mayHoldPrograms(folder, root));
  if (bins.length > 0) line = `${extendingPath(bins)} && ${line}`;
  // The ./ keeps CDPATH out of it.
  return `(cd ${quote(isAbsolute(call.dir) || call.dir.startsWith('../') ? call.dir : `./${call.dir}`)} && ${line})`;
}

/** A command that puts folders in front of `PATH`. A shell on Windows would take a drive's colon for a separator. */
export function extendingPath(folders: readonly string[]): string {
  const list = quote(folders.join(PATH_SEPARATOR));
  return `export PATH=${IS_POSIX ? list : `"$(cygpath -up ${list})"`}:"$PATH"`;
}

/** Whether a `node_modules/.bin` folder is there, or may come with an installation that has yet to run. */
function mayHoldPrograms(bin: string, root: string): boolean {
  return existsSync(bin) || (existsSync(resolve(bin, '../../package.json')) && !existsSync(`${root}/node_modules`));
}

function onMachine(
  machine: Machine | undefined,
  argv: readonly string[],
  dir: string,
  envRecipe: EnvRecipe,
  root: string,
): string {
  if (!machine?.describe) return commandLine(argv, envRecipe);
  const [program = '', ...args] = argv;
  const cwd = resolve(root, dir);
  const whole = machine.describeWhole?.({ program, args, cwd, envRecipe }, root);
  return whole ? quoteAll(whole) : commandLine(machine.describe(argv, cwd), envRecipe);
}

const isFile = (feed: Feed): feed is { readonly file: string } => typeof feed === 'object' && 'file' in feed;

function acceptedCodes(codes: CommandOptions['okExitCodes']): readonly number[] | undefined {
  if (typeof codes !== 'function') return codes;
  return Array.from({ length: 256 }, (_, code) => code).filter((code) => codes(code));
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
