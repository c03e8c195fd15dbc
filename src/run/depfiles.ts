import { readFileSync } from 'node:fs';
import { messageOf } from '../base/system-errors.ts';
import { tryRead, tryStat } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import { type Call, nodeOf, type Step } from '../graph/model.ts';
import { dirname, isAbsolute, resolve } from '../os/paths.ts';
import { LARGEST_DEPFILE, MODULE_SUFFIX, parseDepfile, parseLinkerDepfile } from '../plan/depfile.ts';
import { variablesInDepfile } from '../plan/depfile-variables.ts';
import { systemFileTest } from '../plan/search/search.ts';
import { ToolOptions } from '../plan/search/tool-options.ts';
import { StepFault } from './step-fault.ts';

const LIBRARY = /\.(?:a|so|dylib|tbd)(?:\.[\d.]+)?$/;

/**
 * The files that the depfile at `path` names, from the call's directory, and the variables. It returns undefined if a
 * compiler wrote none, as for a source that it does not preprocess.
 */
export function readDepfile(
  graph: Graph,
  step: Step,
  call: Call,
  path: string,
  name = 'of the step',
): { names: string[]; variables: string[] } | undefined {
  const kind = call.options.depfile;
  const size = tryStat(path)?.size;
  if (size === undefined && kind === 'gcc' && tryStat(dirname(path))) return undefined;
  if (size === undefined) {
    const hints = kind === 'ld' ? ["depfile: 'ld' is for a step that links; one that only compiles takes 'gcc'"] : [];
    throw new StepFault('missing-output', 'it did not write its depfile', { hints });
  }
  if (size > LARGEST_DEPFILE)
    throw new StepFault('missing-output', `the depfile ${name} has ${size} bytes, and the limit is ${LARGEST_DEPFILE}`);
  const text = readFileSync(path, 'utf8');
  const exists = (file: string): boolean => tryStat(resolve(graph.root, call.dir, file)) !== undefined;
  let names: string[];
  try {
    // The objects of link-time optimization, and those that a compiler makes in order to link them, are gone by now.
    if (kind === 'ld') names = parseLinkerDepfile(text, exists).filter((file) => LIBRARY.test(file) || exists(file));
    else names = parseDepfile(text);
  } catch (cause) {
    const hints = ["a depfile has lines in make's syntax, such as `out.o: in.c in.h`"];
    throw new StepFault('missing-output', `cannot read the depfile ${name}: ${messageOf(cause)}`, { cause, hints });
  }
  names = names.map((each) => (MODULE_SUFFIX.test(each) ? compiledModule(graph, call, each) : each));
  const variables = variablesInDepfile(text).filter((each) => !Object.hasOwn(call.env.signature, each));
  if (!step.machine?.remote || (kind !== 'gcc' && kind !== 'ld')) return { names, variables };
  // The system's files are those of the other machine, and this one's of the same name must not be sent there.
  const isSystemFile = systemFileTest(
    graph,
    call,
    step.inputs.flatMap((input) => nodeOf(input) ?? []),
  );
  return { names: names.filter((each) => !isSystemFile(each)), variables };
}

/** Where g++ keeps a C++ module or header unit that a depfile names: in `gcm.cache`, or where a mapping file says. */
function compiledModule(graph: Graph, call: Call, target: string): string {
  const module = target.replace(MODULE_SUFFIX, '');
  const options = new ToolOptions(graph, call);
  const mapper = options.values(/^-fmodule-mapper=/).at(-1) ?? call.env.values.CXX_MODULE_MAPPER;
  const lines = mapper ? (tryRead(options.file(mapper).path)?.toString().split('\n') ?? []) : [];
  const mapping = new Map(lines.map((line) => (/^\s*(\S+)\s+(.*\S)/.exec(line) ?? []).slice(1) as [string, string]));
  const mapped = mapping.get(module);
  if (mapped !== undefined) return isAbsolute(mapped) ? mapped : `${mapping.get('$root') ?? '.'}/${mapped}`;
  if (!module.includes('/')) return `gcm.cache/${module.replace(':', '-')}.gcm`;
  return `gcm.cache/${module.replace(/(?<=^|\/)\.\.?(?=\/)/g, (dots) => ','.repeat(dots.length))}.gcm`;
}
