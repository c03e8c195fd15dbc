import { posix } from 'node:path';
import { ScriptError } from '../base/errors.ts';
import { tryStat } from '../fs/operations.ts';
import { isWindowsNull } from '../os/files.ts';
import type { Env } from '../script/env.ts';
import { type Executable, extendStages, type LayeredOptions } from '../script/executable.ts';
import { COMMAND_RULES } from '../script/option-rules.ts';
import type { CommandOptions, ExecutableOptions, Feed, PlaceOptions } from '../script/options.ts';
import { IN, type Mark, OUT, type Stage, type Word } from '../script/stage.ts';
import type { Graph } from './graph.ts';
import type { Call, Task } from './model.ts';

/** What a step's programs start from. */
export interface Surroundings {
  /** The step's directory. */
  readonly dir: string;
  readonly env: readonly (Env | undefined)[];
  readonly inheritEnv: PlaceOptions['inheritEnv'];
  readonly trackEnv?: readonly string[] | undefined;
}

/** The programs of an executable, with a step's options laid over their own. The step's `dir` is in `around`. */
export function callsOf(graph: Graph, executable: Executable, given: CommandOptions, around: Surroundings): Call[] {
  const own = Object.entries(given).filter(([name]) => name in COMMAND_RULES && name !== 'dir');
  const stages = own.length === 0 ? executable.stages : extendStages(executable.stages, Object.fromEntries(own));
  return stages.map((stage) => toCall(graph, stage, around, stages.length));
}

function toCall(graph: Graph, stage: Stage, around: Surroundings, stageCount: number): Call {
  const options: LayeredOptions = stage.options;
  checkTerminal(options, stageCount);
  const marked = (word: Word): Word => (typeof word === 'string' ? markPatterns(word, options) : word);
  const head = [...stage.words, ...(options.args ?? [])].map(marked);
  const plain = [stage.program, ...head].every((word) => typeof word === 'string');
  const is = (word: Word | undefined, mark: Mark): boolean => word?.length === 1 && word[0] === mark;
  const dir = graph.folder(options.dir, around.dir);
  return {
    program: stage.program,
    head,
    tail: (options.trailingArgs ?? []).map(marked),
    plainHead: plain ? ([stage.program, ...head] as string[]) : undefined,
    options,
    dir,
    env: graph.environments.get(
      dir,
      options.inheritEnv ?? around.inheritEnv,
      [...around.env, ...(options.envLayers ?? [])],
      around.trackEnv,
    ),
    readsInputs: options.input === 'stdin' || is(stage.from, IN),
    writesOutput: options.output === 'stdout' || is(stage.to, OUT),
    from: is(stage.from, IN) ? undefined : literal(stage.from, '<', '{in}'),
    to: is(stage.to, OUT) ? undefined : literal(stage.to, '>', '{out}'),
  };
}

function literal(word: Word | undefined, operator: string, mark: string): string | undefined {
  if (typeof word !== 'object') return word;
  throw new ScriptError(`after ${operator}, cmd takes ${mark} alone or a plain path`);
}

function checkTerminal({ terminal, pty, ...options }: ExecutableOptions, stageCount: number): void {
  if (terminal && pty) throw new ScriptError('a step takes terminal or pty, not both');
  if (terminal && (options.copyStdout ?? options.copyStderr ?? options.onLine)) {
    throw new ScriptError(
      'a step with terminal writes straight to it, so copyStdout, copyStderr and onLine see nothing',
      {
        hints: ['use pty: true, which captures what a program prints to a terminal'],
      },
    );
  }
  if (pty && (stageCount > 1 || options.stdin || options.input === 'stdin')) {
    throw new ScriptError('a step with pty cannot be a pipeline or be fed through stdin');
  }
}

/** Turns the `replace` patterns in an argument into marks, so that text put in is never searched again. */
function markPatterns(argument: string, { input, output }: ExecutableOptions): Word {
  const patterns = [[input, IN] as const, [output, OUT] as const]
    .flatMap(([form, mark]) => (typeof form === 'object' && 'replace' in form ? [{ text: form.replace, mark }] : []))
    .sort((a, b) => b.text.length - a.text.length);
  let parts: (string | Mark)[] = [argument];
  for (const { text, mark } of patterns) {
    parts = parts.flatMap((part) =>
      typeof part === 'string' ? part.split(text).flatMap((piece, i) => (i === 0 ? [piece] : [mark, piece])) : [part],
    );
  }
  return parts.length === 1 ? argument : parts.filter((part) => part !== '');
}

function isMarked(call: Call, mark: Mark): boolean {
  return [call.program, ...call.head, ...call.tail].some((word) => typeof word === 'object' && word.includes(mark));
}

/** Whether the call has a place for the output that cannot be left empty. */
export function demandsOutput(call: Call): boolean {
  return isMarked(call, OUT) || (call.writesOutput && call.options.output !== 'stdout');
}

/** Whether one of a pipeline's programs is to have the real terminal. */
export const wantsTerminal = (calls: readonly Call[]): boolean => calls.some((call) => call.options.terminal);

/** A pipeline's time limit in milliseconds: the first that one of its programs has. */
export const timeoutOf = (calls: readonly Call[]): number | undefined =>
  calls.find((call) => call.options.timeout)?.options.timeout;

/** A `replace` pattern that no argument holds would silently keep the files from the program. */
export function checkReplace(call: Call, side: 'input' | 'output'): void {
  const form = call.options[side];
  if (typeof form !== 'object' || !('replace' in form) || isMarked(call, side === 'input' ? IN : OUT)) return;
  throw new ScriptError(`the ${side} is to replace "${form.replace}", which no argument holds`, {
    hints: [`put it in args, or write ${side}: 'none' to keep the files off the command line`],
  });
}

/** Whether a path names a device or an open stream. `/dev` holds ordinary files too, as in `/dev/shm`. */
function isDevice(path: string): boolean {
  if (isWindowsNull(path)) return true;
  const plain = posix.normalize(path);
  if (!plain.startsWith('/dev/')) return false;
  // These go by name: what stands behind `/dev/stdout` may be a file, and a device may be absent here.
  return /^\/dev\/(?:fd\/)?[^/]+$/.test(plain) || tryStat(plain)?.isFile() === false;
}

/** The paths that a call's own options read and write, relative to its directory. */
export function filesOfCall({ options, from, to }: Call): { reads: string[]; writes: string[] } {
  const fed = [options.stdin ?? []].flat().map((feed) => (typeof feed === 'object' && 'file' in feed ? feed.file : 0));
  const real = (paths: unknown[]): string[] =>
    paths.filter((path): path is string => typeof path === 'string' && !isDevice(path));
  return { reads: real([...fed, from]), writes: real([to, options.copyStdout, options.copyStderr]) };
}

/** The names of the files to which the task's commands copy what they print. */
export function logsOf({ files }: Graph, { steps }: Pick<Task, 'steps'>): Set<string> {
  const copies = ({ options, dir }: Call): string[] =>
    [options.copyStdout, options.copyStderr].flatMap((copy) =>
      typeof copy === 'string' ? files.get(copy, dir).name : [],
    );
  return new Set(steps.flatMap(({ calls }) => calls.flatMap(copies)));
}

/** What a call's stdin gets ahead of the step's inputs. */
export function feedsOf({ options, from }: Call): Feed[] {
  return [...[options.stdin ?? []].flat(), ...(from === undefined ? [] : [{ file: from }])];
}

/** Whether a feed is a stream, whose content cannot be known beforehand. */
export const isStream = (feed: Feed): feed is AsyncIterable<string | Uint8Array> =>
  typeof feed === 'object' && Symbol.asyncIterator in feed;
