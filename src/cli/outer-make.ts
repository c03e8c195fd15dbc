import { lettersOf, splitMakeflags } from '../base/makeflags.ts';

/**
 * The mode that a make which started this process asks for. Even under `-n`, `-t` and `-q`, make runs a recipe line that
 * starts with `+`, and leaves it to that command to change nothing.
 */
export function modeOfOuterMake({ MAKELEVEL, MAKEFLAGS }: NodeJS.ProcessEnv): 'dry-run' | 'question' | undefined {
  if (MAKELEVEL === undefined) return undefined;
  const letters = lettersOf(splitMakeflags(MAKEFLAGS)[0]);
  if (letters.includes('q')) return 'question';
  return /[nt]/.test(letters) ? 'dry-run' : undefined;
}
