import type { FileTable } from '../fs/file-table.ts';
import type { Patterns } from '../fs/listing.ts';
import { fastGlob } from '../fs/scan.ts';
import { resolve } from '../os/paths.ts';

/**
 * A glob's folder and patterns, with the table's spelling for the paths that they start with, so that they match the
 * table's files. The parts from the first wildcard on are matched as they are spelt, as in a shell.
 */
export function respellGlob(files: FileTable, cwd: string, patterns: Patterns): [cwd: string, patterns: Patterns] {
  const { spellings } = files;
  if (!spellings) return [cwd, patterns];
  const respell = (path: string): string => resolve(files.root, files.key(resolve(cwd, path)));
  const respellAll = (written: readonly string[]): string[] =>
    written.flatMap((pattern) => {
      const expanded = pattern.includes('{') ? expandBraces(pattern) : [pattern];
      const respelt = expanded.map((each) => spellings.inPattern(each, respell));
      return respelt.some((each, index) => each !== expanded[index]) ? respelt : pattern;
    });
  const folder = files.differInSpelling(cwd, respell('.')) ? respell('.') : cwd;
  const include = respellAll(patterns.include);
  // An ignored path matters only as the other patterns spell it, and must not itself give a file its spelling.
  if (include.join() === patterns.include.join()) return [folder, patterns];
  return [folder, { ...patterns, include, exclude: respellAll(patterns.exclude) }];
}

const expandBraces = (pattern: string): string[] =>
  fastGlob()
    .generateTasks(pattern)
    .flatMap((task) => task.positive);
