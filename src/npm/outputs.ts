import { posix } from 'node:path';
import { type Glob, glob, type Optional, optional } from '../index.ts';

export const isPattern = (text: string): boolean => /[*?[{]|[!+@]\(/.test(text);
export const isNegation = (text: string): boolean => text.startsWith('!') && !text.startsWith('!(');
/** A pattern that matches just this path. */
export const literally = (path: string): string => path.replace(/[*?[\]{}()!\\]/g, '\\$&');

/** The patterns for a path that may be a file or a folder, or for a pattern. */
export function asPatterns(text: string): string[] {
  const path = posix.join(text, '.');
  if (isPattern(path)) return [text.endsWith('/') ? `${path}/**` : path];
  // Matching below a file is an error, so a name that looks like a file's is taken for one.
  if (text.endsWith('/')) return [`${literally(path)}/**`];
  return /[^/]\.\w+$/.test(path) ? [literally(path)] : [literally(path), `${literally(path)}/**`];
}

/** What a script may write in one package. */
export class Outputs {
  /** Whole files and folders, from the package's folder, each with a slash if it is given as a folder. */
  private readonly paths = new Map<string, string>();
  private readonly patterns: string[] = [];
  private readonly negated: string[];

  /** The files in its folders that git tracks. They may be hand-written, so they are sources and no outputs. */
  readonly sources: string[] = [];

  /** `tracked` gives the files that git tracks under a folder of the package. */
  constructor(given: readonly string[], tracked: (folder: string) => string[]) {
    this.negated = given.filter(isNegation).map((each) => posix.join(each.slice(1), '.'));
    for (const each of given.filter((text) => !isNegation(text))) {
      const path = posix.join(each.replace(/\/\*\*(?:\/\*)?$/, ''), '.');
      const sources = isPattern(path) ? [] : tracked(path).map((file) => posix.join(path, file));
      this.sources.push(...sources);
      this.negated.push(...sources.map(literally));
      const isCut = this.negated.some((not) => not.startsWith(`${path}/`) || isPattern(not.split('/')[0] ?? ''));
      if (sources.length > 0) this.patterns.push(`${literally(path)}/**`);
      else if (isPattern(path) || isCut) this.patterns.push(...asPatterns(each));
      else this.paths.set(path, /\/(?:\*\*(?:\/\*)?)?$/.test(each) ? '/' : '');
    }
  }

  get isEmpty(): boolean {
    return this.paths.size + this.patterns.length === 0;
  }

  /** Patterns for all of it, with what the negations leave out: that is a tool's cache, such as `.next/cache`. */
  get covered(): string[] {
    return [...[...this.paths.keys()].map(literally), ...this.patterns];
  }

  /** The outputs as files of a step, from which the package's folder is at `dir`. */
  at(dir: string): (Optional | Glob)[] {
    const whole = [...this.paths].map(([path, slash]) => optional(posix.join(dir, path) + slash));
    if (this.patterns.length === 0) return whole;
    const ignore = [...this.negated, ...[...this.paths.keys()].map(literally), '**/node_modules'];
    return [...whole, glob(this.patterns, { dir, dot: true, ignore })];
  }
}
