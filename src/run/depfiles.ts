import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { messageOf } from '../base/system-errors.ts';
import { tryStat } from '../fs/operations.ts';
import { fileRefsOf } from '../graph/arguments.ts';
import { type Call, nodeOf, type Step } from '../graph/model.ts';
import { chainName } from '../graph/names.ts';
import { LARGEST_DEPFILE, parseDepfile } from '../plan/depfile.ts';
import { StepFault } from './step-fault.ts';
import type { StepRun } from './step-run.ts';

/** Takes in what a step's programs say they read. */
export function readDepfiles({ scope, temps, inputs: reading, step, task }: StepRun): void {
  step.calls.forEach((call, index) => {
    const place = step.depfiles[index];
    if (!place) return;
    const path = temps.absolute(place);
    const name = nodeOf(place)?.name ?? 'of the step';
    const size = tryStat(path)?.size;
    const gcc = call.options.depfile === 'gcc';
    // A compiler writes none for a source that it does not preprocess.
    if (size === undefined && gcc && tryStat(dirname(path))) return;
    if (size === undefined) throw new StepFault('missing-output', 'it did not write its depfile');
    if (size > LARGEST_DEPFILE) {
      throw new StepFault(
        'missing-output',
        `the depfile ${name} has ${size} bytes, and the limit is ${LARGEST_DEPFILE}`,
      );
    }
    if (listsOneOfSeveral(step, call)) {
      const chain = chainName(scope.graph, task.chain);
      scope.events.warn(
        `chain "${chain}" compiles several sources at once, and the compiler lists only the last one's headers: give each source a chain`,
      );
    }
    const dir = resolve(scope.graph.root, call.dir);
    for (const each of namesIn(path, name)) reading.discover(each, dir, false);
  });
}

function namesIn(path: string, name: string): string[] {
  const text = readFileSync(path, 'utf8');
  try {
    return parseDepfile(text);
  } catch (cause) {
    const hints = ["a depfile has lines in make's syntax, such as `out.o: in.c in.h`"];
    throw new StepFault('missing-output', `cannot read the depfile ${name}: ${messageOf(cause)}`, { cause, hints });
  }
}

/** Whether the call compiles several sources, so that its depfile covers only the last. */
export const listsOneOfSeveral = (step: Step, call: Call): boolean =>
  call.options.depfile === 'gcc' && countSources(step) > 1;

function countSources(step: Step): number {
  return fileRefsOf(step.inputs).filter((place) => /\.(c|cc|cpp|cxx|m|mm|S)$/.test(nodeOf(place)?.name ?? '')).length;
}
