import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { REPOSITORY } from '../support/paths.ts';
import { ENV, SMOKE, WORK } from './workspace.ts';

export interface Sample {
  readonly ms: number;
  /** The peak resident memory of the largest process. */
  readonly mib?: number;
}

/** Medians by tool. `undefined` stands for a tool that ran out of time. */
export type Results = Map<string, (Sample & { readonly runs: number }) | undefined>;

const TIMED_OUT = 124;

/** Runs a command, with its output to a file. Gives `undefined` if it takes longer than `seconds`. */
export function measure(command: readonly string[], cwd: string, seconds = 0): Sample | undefined {
  const [program, report] = [join(WORK, 'measure'), join(WORK, 'report')];
  if (!existsSync(program)) execFileSync('cc', ['-O2', '-o', program, join(REPOSITORY, 'test/bench/measure.c')]);
  const log = join(WORK, 'log');
  const args = ['-c', 'exec "$@" > "$0" 2>&1', log, program, report, String(seconds), ...command];
  const { status } = spawnSync('sh', args, { cwd, env: ENV, stdio: 'ignore' });
  if (status === TIMED_OUT) return undefined;
  if (status !== 0)
    throw new Error(`${command.join(' ')} exited ${status}:\n${readFileSync(log, 'utf8').slice(-2000)}`);
  const [ms = 0, kib = 0] = readFileSync(report, 'utf8').split(' ').map(Number);
  return { ms, mib: kib / 1024 };
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (Number(sorted[(sorted.length - 1) >> 1]) + Number(sorted[sorted.length >> 1])) / 2;
}

export function summarise(samples: readonly Sample[]): Sample & { runs: number } {
  const peaks = samples.flatMap((sample) => sample.mib ?? []);
  const ms = median(samples.map((sample) => sample.ms));
  return { ms, runs: samples.length, ...(peaks.length > 0 && { mib: Math.max(...peaks) }) };
}

/**
 * Runs the tools in turn, round after round, so that a drift in the machine's speed touches all alike.
 * tsbuild and ninja, which the targets are about, run every round; the others until they have used ten seconds.
 */
export function race(rounds: number, trials: Record<string, () => Sample | undefined>): Results {
  const samples = new Map(Object.keys(trials).map((tool) => [tool, [] as Sample[] | undefined]));
  for (let round = 0; round < (SMOKE ? 1 : rounds); round++) {
    for (const [tool, trial] of Object.entries(trials)) {
      const taken = samples.get(tool);
      if (!taken) continue;
      if (!/^(tsbuild|ninja)/.test(tool) && taken.reduce((sum, { ms }) => sum + ms, 0) > 10_000) continue;
      const sample = trial();
      samples.set(tool, sample && [...taken, sample]);
    }
  }
  return new Map([...samples].map(([tool, taken]) => [tool, taken && summarise(taken)]));
}
