/**
 * Patterns whose only wildcards are `*` and `**`, matched without fast-glob. That compiles every pattern again for each
 * scan, which was most of a build with nothing to do in a workspace of a hundred packages.
 */

const PART = /^(?!\.\.?$)(?:\*\*|(?!.*\*\*)[\w@.*-]+)$/;

const isPlain = (pattern: string): boolean => pattern.split('/').every((part) => PART.test(part));
const sourceOf = (part: string): string => part.replaceAll('.', '\\.').replaceAll('*', '[^/]*');

/** Tests of paths from the folder that the patterns start at. */
export interface PlainPatterns {
  /** Whether the patterns match at any depth, and not just in that folder. */
  readonly isDeep: boolean;
  readonly include: RegExp;
  /** It also matches all that lies in an excluded folder. */
  readonly exclude: RegExp;
}

const compiled = new Map<string, PlainPatterns | undefined>();

/** Undefined unless `include` is `**` or a list of names, and every pattern is plain. Wildcards match a leading dot. */
export function plainPatterns(include: readonly string[], exclude: readonly string[]): PlainPatterns | undefined {
  const key = `${include.join('\0')}\0\0${exclude.join('\0')}`;
  if (!compiled.has(key)) compiled.set(key, compile(include, exclude));
  return compiled.get(key);
}

function compile(include: readonly string[], exclude: readonly string[]): PlainPatterns | undefined {
  const isName = (pattern: string): boolean => PART.test(pattern);
  if (!include.some((each) => each.includes('*')) || !include.every(isName)) return undefined;
  if (!exclude.every((each) => isPlain(each) && !each.endsWith('**'))) return undefined;
  const isDeep = include.includes('**');
  const excluded = exclude.map((pattern) =>
    pattern
      .split('/')
      .map((part) => (part === '**' ? '(?:[^/]+/)*' : `${sourceOf(part)}/`))
      .join('')
      .slice(0, -1),
  );
  return {
    isDeep,
    include: isDeep ? /^(?!\.\.\/|\/)./s : new RegExp(`^(?:${include.map(sourceOf).join('|')})$`),
    exclude: new RegExp(`^(?:${excluded.join('|') || '(?!)'})(?:/|$)`),
  };
}
