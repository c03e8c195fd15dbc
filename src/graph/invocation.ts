import { isAbsolute, toNative, withSlashes } from '../os/paths.ts';
import { IS_POSIX } from '../os/platform.ts';
import { wantsBackslashes } from '../os/windows/launch.ts';
import type { Feed } from '../script/options.ts';
import { argumentsOf, fileRefsOf, pathFrom, pathToOpen } from './arguments.ts';
import { feedsOf } from './calls.ts';
import type { Graph } from './graph.ts';
import { Absolute, type Call, type FileRef, type Step, TempFile } from './model.ts';

/** One program of a step, ready to run or to print. Its paths are relative to the call's directory, or absolute. */
export interface Invocation {
  readonly call: Call;
  readonly argv: readonly string[];
  /** What stdin gets, if not the pipe or nothing. */
  readonly feeds: readonly Feed[] | undefined;
  /** The file that stdout goes to. */
  readonly stdout: string | undefined;
  /** A response file to write first. */
  readonly response: { readonly path: string; readonly text: string } | undefined;
  /** The step that it is a program of. Absent for a command that a function runs. */
  readonly origin?: { readonly graph: Graph; readonly step: Step };
}

/** Where a temporary file of this name lies: relative to the root, or absolute. */
export type TempPath = (name: string) => string;

export const tempName = ({ index, suffix }: TempFile): string => `temp${index}${suffix}`;

/** The step's programs, with its files filled in. Its globs must be matched first. */
export function invocationsOf(graph: Graph, step: Step, tempPath: TempPath): Invocation[] {
  return step.calls.map((call, index) => {
    const program = IS_POSIX ? undefined : graph.programs.lookUp(step, call).file;
    const respell = program && wantsBackslashes(program.path) ? toNative : String;
    const temporary = (name: string): string => {
      const path = tempPath(name);
      return respell(isAbsolute(path) ? path : pathFrom(graph.files, call.dir, path));
    };
    const spell = (place: FileRef): string => {
      if (place instanceof TempFile) return temporary(tempName(place));
      return respell(place instanceof Absolute ? place.spelling : pathFrom(graph.files, call.dir, place.name));
    };
    const toOpen = (path: string): string => pathToOpen(graph.files, call.dir, path);
    const inputs = fileRefsOf(step.inputs).map(spell);
    const output = step.output && spell(step.output);
    const listing = step.depfiles[index];
    const response = call.options.responseFile
      ? { path: temporary(`inputs${step.id}.rsp`), text: inputs.map(responseLine).join('') }
      : undefined;
    const files = { inputs: response ? [`@${response.path}`] : inputs, output, depfile: listing && spell(listing) };
    const fed = call.readsInputs ? inputs.map((file) => ({ file: toOpen(file) })) : undefined;
    return {
      call,
      argv: argumentsOf(call, { ...files, remote: step.machine?.remote }),
      feeds: (call.options.stdin ?? call.from) === undefined ? fed : [...feedsOf(call), ...(fed ?? [])],
      stdout: call.to ?? (call.writesOutput ? output && toOpen(output) : undefined),
      response: response && { ...response, path: toOpen(response.path) },
      origin: { graph, step },
    };
  });
}

/** A command that has no files, as a function step runs it. */
export function plainInvocation(call: Call): Invocation {
  const feeds = feedsOf(call);
  const argv = argumentsOf(call, { inputs: [], output: undefined, depfile: undefined });
  return { call, argv, feeds: feeds.length > 0 ? feeds : undefined, stdout: call.to, response: undefined };
}

/** Double quotes are what gcc, clang, binutils, javac and tsc all read alike. */
function responseLine(given: string): string {
  // Windows' tools disagree on what a backslash means there.
  const path = withSlashes(given);
  // Even in quotes, a leading @ would name another response file.
  if (path.startsWith('@')) return responseLine(`./${path}`);
  return /[\s"'\\]|^#/.test(path) ? `"${path.replace(/["\\]/g, '\\$&')}"\n` : `${path}\n`;
}
