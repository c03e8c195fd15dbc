/** make's options that take no value. It writes them as one word, which since version 4 comes first and has no dash. */
const PLAIN_OPTIONS = /(?:^-?| -)([bBdeikLmnpqrRsStvw]+)(?= |$)/g;

/**
 * The mode that a make which started this process asks for. Even under `-n`, `-t` and `-q`, make runs a recipe line that
 * starts with `+`, and leaves it to that command to change nothing.
 */
export function modeOfOuterMake({ MAKELEVEL, MAKEFLAGS = '' }: NodeJS.ProcessEnv): 'dry-run' | 'question' | undefined {
  if (MAKELEVEL === undefined) return undefined;
  // Variables follow a lone `--`.
  const words = [...MAKEFLAGS.replace(/(?:^| )-- .*/s, '').matchAll(PLAIN_OPTIONS)];
  const letters = words.map(([, word]) => word).join('');
  if (letters.includes('q')) return 'question';
  return /[nt]/.test(letters) ? 'dry-run' : undefined;
}
