import * as fs from 'node:fs';
import { BIN, type Project } from '../../support/index.ts';
import { sh } from '../faults/steps.ts';

/** Joins its inputs into its output. If they hold the word `typo`, it fails once it has written half. */
export const JOIN = sh(
  'for out; do :; done; : > "$out"; for f; do [ "$f" = "$out" ] || cat "$f" >> "$out"; done; ! grep -q typo "$out"',
);

export const join = (from: string, to: string, options = '{}'): string =>
  `chain(${options}).from(${from}).run(${JOIN}).to('${to}');`;

/** Runs tsbuild, throws unless it succeeds, and gives all that it printed. */
export const said = async (p: Project, ...args: string[]): Promise<string> =>
  (await p.exec(process.execPath, BIN, ...args)).output;

/** The size of each file in the trash, by the name that it had. */
export function trashedSizes(p: Project): Record<string, number> {
  const names = p.exists('.tsbuild/trash') ? p.list('.tsbuild/trash') : [];
  const found = names.map((name) => [name, fs.lstatSync(p.path(`.tsbuild/trash/${name}`))] as const);
  return Object.fromEntries(
    found.flatMap(([name, stats]) => (stats.isFile() ? [[name.replace(/^[^/]*\//, ''), stats.size]] : [])),
  );
}

/** More than the trash's limit. A sparse file of this size takes no room. */
export const HUGE = 300 * 1024 * 1024;
