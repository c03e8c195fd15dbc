import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf } from '../base/system-errors.ts';
import { tryStat } from '../fs/operations.ts';
import { LARGEST_DEPFILE, parseDepfile } from '../plan/depfile.ts';
import { StepFault } from './step-fault.ts';

/**
 * The files that a depfile names. It returns undefined if a compiler wrote
 * none, as for a source that it does not preprocess.
 */
export function readDepfile(path: string, isCompilers: boolean, name = 'of the step'): string[] | undefined {
  const size = tryStat(path)?.size;
  if (size === undefined && isCompilers && tryStat(dirname(path))) return undefined;
  if (size === undefined) throw new StepFault('missing-output', 'it did not write its depfile');
  if (size > LARGEST_DEPFILE)
    throw new StepFault('missing-output', `the depfile ${name} has ${size} bytes, and the limit is ${LARGEST_DEPFILE}`);
  const text = readFileSync(path, 'utf8');
  try {
    return parseDepfile(text);
  } catch (cause) {
    const hints = ["a depfile has lines in make's syntax, such as `out.o: in.c in.h`"];
    throw new StepFault('missing-output', `cannot read the depfile ${name}: ${messageOf(cause)}`, { cause, hints });
  }
}
