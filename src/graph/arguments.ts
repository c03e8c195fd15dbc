import { isListOf, isText, show } from '../base/check.ts';
import { ScriptError } from '../base/errors.ts';
import type { FileTable } from '../fs/file-table.ts';
import { isProgramPath } from '../os/path-search.ts';
import { basename, relative, resolve } from '../os/paths.ts';
import { IS_MACOS } from '../os/platform.ts';
import type { ExecutableOptions } from '../script/options.ts';
import { IN, type Word } from '../script/stage.ts';
import { type Call, type FileRef, GlobInput, type Input, nodeOf, type Step } from './model.ts';

/** The files of one call, each spelt as the command gets it. */
export interface CallFiles {
  readonly inputs: readonly string[];
  readonly output: string | undefined;
  readonly depfile: string | undefined;
  /** The command runs on another computer, or in a container. */
  readonly remote?: boolean | undefined;
}

/** Sources with each glob replaced by what it last matched. */
export function fileRefsOf(sources: readonly Input[]): readonly FileRef[] {
  for (let i = 0; i < sources.length; i++) {
    if (sources[i] instanceof GlobInput)
      return sources.flatMap((each) => (each instanceof GlobInput ? each.matched : each));
  }
  return sources as readonly FileRef[];
}

/** A root-relative or absolute path, as a command in `dir` needs it. */
export function pathFrom(table: FileTable, dir: string, name: string): string {
  let path = name;
  if (dir !== '') {
    const [from, to] = [resolve(table.root, dir), resolve(table.root, name)];
    path = relative(from, to) || '.';
    // The system takes `..` from where a linked folder really is.
    if (path.startsWith('..')) path = relative(table.realFolder(from), to) || '.';
  }
  return path.charCodeAt(0) === DASH ? `./${path}` : path;
}

/** A path as a command in `dir` got it, for tsbuild itself to open. It is absolute if its `..` leaves a linked folder. */
export function pathToOpen(table: FileTable, dir: string, path: string): string {
  if (dir === '' || !path.startsWith('..')) return path;
  const from = resolve(table.root, dir);
  const real = resolve(table.realFolder(from), path);
  return real === resolve(from, path) ? path : real;
}

const DASH = '-'.charCodeAt(0);

/** The program and its arguments. */
export function argumentsOf(call: Call, files: CallFiles): string[] {
  const { input = 'append', output = 'append', depfile } = call.options;
  const outputs = files.output === undefined ? [] : [files.output];
  let argv = call.plainHead?.slice() ?? [programOf(call.program, files), ...expandAll(call.head, files)];
  if (files.depfile !== undefined) {
    // A `-MMD` among the script's own flags would leave out the system's headers.
    if (depfile === 'gcc') argv = [...argv.filter((arg) => arg !== '-MMD'), '-MD', '-MF', files.depfile];
    else if (depfile === 'ld') argv.push(...linkerArguments(argv[0] as string, files.depfile, files.remote));
    else if (typeof depfile === 'object') addByOption(argv, depfile, [files.depfile]);
  }
  if (typeof input === 'object') addByOption(argv, input, files.inputs);
  if (typeof output === 'object') addByOption(argv, output, outputs);
  argv = addAtEnd(argv, input, files.inputs);
  if (outputs.length > 0) argv = addAtEnd(argv, output, outputs);
  return call.tail.length === 0 ? argv : argv.concat(expandAll(call.tail, files));
}

const LINKER = /(?:^|-)(?:ld(?:64)?(?:\.\w+)?|gold|mold)(?:-[\d.]+)?$/;

/** What makes a linker list the files that it reads, whether `program` is the linker or a compiler that calls it. */
function linkerArguments(program: string, depfile: string, remote = false): string[] {
  const name = basename(program);
  const isApple = name.startsWith('ld64') || (IS_MACOS && !remote && !/ld\.|gold|mold|linux|-(?:elf|eabi)-/.test(name));
  const args = isApple ? ['-dependency_info', depfile] : [`--dependency-file=${depfile}`];
  return LINKER.test(name) ? args : args.flatMap((arg) => ['-Xlinker', arg]);
}

function addByOption(argv: string[], form: { option: string } | { replace: string }, paths: readonly string[]): void {
  if (!('option' in form)) return;
  for (const path of paths) {
    if (form.option.endsWith('=')) argv.push(form.option + path);
    else argv.push(form.option, path);
  }
}

function addAtEnd(argv: string[], form: ExecutableOptions['input' | 'output'], paths: readonly string[]): string[] {
  if (form === 'append') for (const path of paths) argv.push(path);
  if (typeof form !== 'function') return argv;
  const args = form(argv.slice(1), [...paths]);
  if (isListOf(args, isText)) return [argv[0] as string, ...args];
  throw new ScriptError(`a function that places files must return an array of strings, not ${show(args)}`);
}

function expandAll(words: readonly Word[], files: CallFiles): string[] {
  return words.flatMap((word) => expand(word, files));
}

/** An argument that holds the inputs' mark comes once for each input. */
function expand(word: Word, { inputs, output = '' }: CallFiles): string[] {
  if (typeof word === 'string') return [word];
  const fill = (input: string): string =>
    word.map((part) => (typeof part === 'string' ? part : part === IN ? input : output)).join('');
  return word.includes(IN) ? inputs.map(fill) : [fill('')];
}

function programOf(word: Word, files: CallFiles): string {
  if (typeof word === 'string') return word;
  const [program, ...others] = expand(word, files);
  if (program === undefined || others.length > 0) {
    throw new ScriptError(`{in} as the program needs exactly one input, and there are ${files.inputs.length}`, {
      hints: ['move the other files to the needs option'],
    });
  }
  // A bare name would be looked for on PATH.
  return isProgramPath(program) ? program : `./${program}`;
}

/** Whether the call compiles several sources, so that its depfile covers only the last. */
export const listsOneOfSeveral = (step: Step, call: Call): boolean =>
  call.options.depfile === 'gcc' && countSources(step) > 1;

function countSources(step: Step): number {
  return fileRefsOf(step.inputs).filter((place) => /\.(c|cc|cpp|cxx|m|mm|S)$/.test(nodeOf(place)?.name ?? '')).length;
}
