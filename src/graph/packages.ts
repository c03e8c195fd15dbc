import { ScriptError } from '../base/errors.ts';
import { didYouMean } from '../base/suggest.ts';
import { wildcard } from '../base/wildcard.ts';
import { resolve } from '../os/paths.ts';
import type { Graph } from './graph.ts';

/** `!`, `...` or `...^`, a name or a folder, and `...` or `^...`. */
const FILTER = /^(!?)(\.\.\.\^?)?(.*?)(\^?\.\.\.)?$/s;
const MAX_NAMED = 8;

type Edges = Map<string, Set<string>>;

/** The packages that a script's chains name, and which depends on which. */
export class Packages {
  /** The absolute folder of each package. */
  readonly folders = new Map<string, string>();
  private readonly dependencies: Edges = new Map();
  private readonly dependants: Edges = new Map();

  constructor(private readonly graph: Graph) {
    for (const { options } of graph.resolved.keys()) {
      if (!options.package) continue;
      const { name, dir, dependencies = [] } = options.package;
      this.folders.set(name, resolve(graph.root, dir));
      for (const dependency of dependencies) {
        addEdge(this.dependencies, name, dependency);
        addEdge(this.dependants, dependency, name);
      }
    }
  }

  /** The names of the packages that the patterns of `--filter` choose. A pattern that names no package is an error. */
  filter(patterns: readonly string[], cwd: string): Set<string> {
    const chosen = new Set(patterns.every((each) => each.startsWith('!')) ? this.folders.keys() : []);
    const excluded = new Set<string>();
    for (const pattern of patterns) {
      const [, not, above, word = '', below] = FILTER.exec(pattern) ?? [];
      const named = this.find(word, cwd);
      if (named.length === 0) throw this.noMatch(pattern, word);
      const names = [
        ...(`${above}${below}`.includes('^') ? [] : named),
        ...(above ? reach(this.dependants, named) : []),
        ...(below ? reach(this.dependencies, named) : []),
      ];
      for (const name of names) (not ? excluded : chosen).add(name);
    }
    for (const name of excluded) chosen.delete(name);
    return chosen;
  }

  /** A word is tried as a name, as a name without its scope, and as a folder from the working directory and the root. */
  private find(word: string, cwd: string): string[] {
    if (word === '') return [];
    const folder = /^\{(.+)\}$/s.exec(word)?.[1] ?? (/^[./]/.test(word) ? word : undefined);
    if (folder !== undefined) return this.findFolder(resolve(cwd, folder));
    const names = [...this.folders.keys()];
    const test = wildcard(word);
    const isPattern = word.includes('*');
    const whole = names.filter((name) => test.test(name));
    if (whole.length > 0 && !isPattern) return whole;
    const found = names.filter((name) => test.test(name) || test.test(unscoped(name)));
    if (found.length > 1 && !isPattern)
      throw new ScriptError(`"${word}" could be ${found.join(' or ')}`, { hints: ['give --filter the whole name'] });
    const inFolders = [cwd, this.graph.root].map((base) => this.under(resolve(base, word)));
    return [found, ...inFolders].find((each) => each.length > 0) ?? [];
  }

  /** The packages at or under a folder or, from inside a package, that one. */
  private findFolder(folder: string): string[] {
    const found = this.under(folder);
    if (found.length > 0 || !this.graph.files.get(folder).exists) return found;
    const around = [...this.folders].filter(([, dir]) => folder.startsWith(`${dir}/`));
    return around.sort(([, a], [, b]) => b.length - a.length)[0]?.slice(0, 1) ?? [];
  }

  /** The packages whose folder matches or, if there are none, those that lie in a folder that does. */
  private under(folder: string): string[] {
    const matching = (test: RegExp): string[] =>
      [...this.folders].flatMap(([name, dir]) => (test.test(dir) ? name : []));
    const exact = matching(wildcard(folder));
    return exact.length > 0 ? exact : matching(wildcard(`${folder}/*`));
  }

  private noMatch(pattern: string, word: string): ScriptError {
    const names = [...this.folders.keys()].sort();
    const more = names.length > MAX_NAMED ? ` and ${names.length - MAX_NAMED} more` : '';
    let hint =
      didYouMean(word, [...names, ...names.map(unscoped)]) ??
      `the packages are ${names.slice(0, MAX_NAMED).join(', ')}${more}`;
    if (/\[.*\]/.test(word)) hint = 'for what has changed since a commit, use --affected=REF';
    if (names.length === 0) hint = 'no chain of this script has the package option';
    return new ScriptError(`no package matches --filter "${pattern}"`, { hints: [hint] });
  }
}

const unscoped = (name: string): string => name.replace(/^@[^/]*\//, '');

function addEdge(edges: Edges, from: string, to: string): void {
  edges.set(from, (edges.get(from) ?? new Set<string>()).add(to));
}

/** All that one or more edges lead to from `starts`. */
function reach(edges: Edges, starts: readonly string[]): Set<string> {
  const found = new Set(starts.flatMap((name) => [...(edges.get(name) ?? [])]));
  for (const name of found) for (const next of edges.get(name) ?? []) found.add(next);
  return found;
}
