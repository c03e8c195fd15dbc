/** The tsbuild that the safety model runs: the real command, built from a copy of src/ with smaller limits. */
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { CACHE, REPOSITORY } from '../../support/paths.ts';
import type { Mutation } from '../engine.ts';

/** The trash's size limit, and the size from which tsbuild avoids reading a file. */
export const LIMIT = 1024 * 1024;
/** What the copy prints whenever it evaluates a script. */
export const EVALUATED = '(evaluated)';

const SCALED_DOWN: readonly Mutation[] = [
  ['outputs/trash-index', '256 * 1024 * 1024', String(LIMIT)],
  ['plan/stamps', '8 * 1024 * 1024', String(LIMIT)],
  // Each step of a chain named `slow…` counts as having taken an hour.
  ['run/job', 'return this.duration +', "return (this.task.chain.name?.startsWith('slow') ? 3.6e6 : this.duration) +"],
  ['loader/evaluate', 'const { observer } = observed;', `$& console.error('${EVALUATED}');`],
];

/** Returns the path of the command. A mutation names its file by the path under src/. */
export function buildCommand(mutations: readonly Mutation[] = []): string {
  fs.mkdirSync(CACHE, { recursive: true });
  const copy = fs.mkdtempSync(join(CACHE, 'command-'));
  onTestFinished(() => fs.rmSync(copy, { recursive: true }));
  for (const name of ['src', 'bin', 'package.json', 'tsconfig.json'])
    fs.cpSync(join(REPOSITORY, name), join(copy, name), { recursive: true });
  fs.symlinkSync(join(REPOSITORY, 'node_modules'), join(copy, 'node_modules'));
  for (const [name, from, to] of [...SCALED_DOWN, ...mutations]) {
    const path = join(copy, `src/${name}.ts`);
    const text = fs.readFileSync(path, 'utf8');
    if (!text.includes(from)) throw new Error(`src/${name}.ts does not hold the text to mutate: ${from}`);
    fs.writeFileSync(path, text.replace(from, to));
  }
  execFileSync(process.execPath, [join(copy, 'bin/build.js')]);
  return join(copy, 'bin/tsbuild.cjs');
}
