import { argumentsOf, pathFrom } from '../../graph/arguments.ts';
import type { Graph } from '../../graph/graph.ts';
import type { FileNode } from '../../graph/model.ts';
import { Absolute, type Call, GlobInput, type Input, nodeOf, type Step } from '../../graph/model.ts';
import type { Selection } from '../../graph/selection.ts';
import { basename, resolve } from '../../os/paths.ts';

const SOURCE = /\.(?:c|cc|cp|cpp|cxx|c\+\+|cppm|ixx|m|mm|cu|s)$/i;
const COMPILER = /(?:^|[-_])(?:g?cc|[cg]\+\+|clang(?:\+\+)?|cl|nvcc|emcc|em\+\+|icp?[cx]|tcc|mpi(?:cc|cxx))(?:[-.]|$)/;
const LAUNCHER = /^(?:ccache|sccache|distcc|icecc|zig)$/;

/** One entry of `compile_commands.json`. */
export interface CompileCommand {
  readonly directory: string;
  readonly file: string;
  readonly arguments: readonly string[];
  readonly output: string | undefined;
}

/** An entry for each source in the C family that one of the tasks hands to a compiler. */
export function compileCommands(graph: Graph, selection: Selection): CompileCommand[] {
  return selection.tasks.flatMap((task) =>
    task.steps.flatMap((step) =>
      step.calls.filter(isCompiler).flatMap((call) => entriesOf(graph, selection, step, call)),
    ),
  );
}

function isCompiler({ program, options }: Call): boolean {
  const name = typeof program === 'string' ? basename(program) : '';
  return options.depfile === 'gcc' || COMPILER.test(name) || LAUNCHER.test(name);
}

/** A call that compiles several sources gets an entry for each alone, since tools expect one source to a command. */
function entriesOf(graph: Graph, selection: Selection, step: Step, call: Call): CompileCommand[] {
  const directory = resolve(graph.root, call.dir);
  const spell = (source: Input): string[] => {
    if (source instanceof Absolute) return [source.spelling];
    const files =
      source instanceof GlobInput
        ? matchesOf(graph, source, selection.globs.get(source)?.declared)
        : [nodeOf(source)?.name];
    return files.flatMap((name) => (name === undefined ? [] : pathFrom(graph.files, call.dir, name)));
  };
  // A temporary output has no path until its step runs.
  const output = step.output && (spell(step.output)[0] ?? '/dev/null');
  const all = argumentsOf(call, { inputs: step.inputs.flatMap(spell), output, depfile: undefined });
  const sources = new Set(all.slice(1).filter((word) => SOURCE.test(word) && word[0] !== '-' && word !== output));
  return [...sources].map((source) => ({
    directory,
    file: resolve(directory, source),
    arguments: all.filter((word) => word === source || !sources.has(word)),
    output: step.output && nodeOf(step.output)?.path,
  }));
}

function matchesOf({ files }: Graph, { listing }: GlobInput, declared: readonly FileNode[] = []): string[] {
  const found = listing.paths.map((path) => files.get(resolve(listing.cwd, path)));
  return [...new Set([...found, ...declared])].map((file) => file.name);
}
