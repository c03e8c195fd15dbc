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

/** The `NAME=value` of that make's command line, which it has exported. They count as if given to tsbuild. */
export function variablesOfOuterMake(env: NodeJS.ProcessEnv): [name: string, value: string][] {
  if (env.MAKELEVEL === undefined) return [];
  // A backslash escapes a space.
  const words = splitMakeflags(env.MAKEFLAGS)[1].match(/(?:\\.|\S)+/gs) ?? [];
  return words.flatMap((word) => {
    const name = /^([A-Za-z_]\w*):*=/.exec(word)?.[1] ?? '';
    const value = env[name];
    return value === undefined ? [] : [[name, value]];
  });
}
