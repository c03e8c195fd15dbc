/** Reads and edits `MAKEFLAGS`, in which make passes its command line on. */

/** make's options that take no value. It writes them as one word, which since version 4 comes first and has no dash. */
const PLAIN_OPTIONS = /(?:^-?| -)([bBdeikLmnpqrRsStvw]+)(?= |$)/g;
const JOB_OPTIONS = /(?:^| )(?:-j\d*|--jobserver-\w+=(?:\\.|\S)+)(?= |$)/g;

/** Variables follow a lone `--`, which the second part starts with. */
export function splitMakeflags(makeflags = ''): [options: string, variables: string] {
  const [, options = '', variables = ''] = /^(.*?)((?:^| )-- .*)?$/s.exec(makeflags) ?? [];
  return [options, variables.replace(/^--/, ' --')];
}

/** The letters of the options that take no value. */
export const lettersOf = (options: string): string =>
  [...options.matchAll(PLAIN_OPTIONS)].map(([, word]) => word).join('');

export const withoutJobs = (options: string): string => options.replace(JOB_OPTIONS, '');

/**
 * Removes what an outer make passed on and steps must not get. Its jobserver's descriptors are closed for them, and under
 * `-i` a step's make would pass with half of its work undone.
 */
export function dropOuterMake<Variables extends NodeJS.ProcessEnv>(env: Variables): Variables {
  const [given, variables] = splitMakeflags(env.MAKEFLAGS);
  let options = /--jobserver-\w+=-?\d/.test(given) ? withoutJobs(given) : given;
  if (env.MAKELEVEL !== undefined)
    options = options.replace(PLAIN_OPTIONS, (word) => (/^ ?-?i$/.test(word) ? '' : word.replace('i', '')));
  return options === given ? env : Object.assign(env, { MAKEFLAGS: options + variables });
}
