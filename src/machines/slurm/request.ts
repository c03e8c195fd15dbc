import type { SlurmOptions } from './slurm.ts';

/** A job that holds some nodes. */
export interface Allocation {
  readonly id: string;
  /** How many CPUs it has on each of them, in order. */
  readonly cpus: readonly number[];
}

/** `cpus` is as in `SLURM_JOB_CPUS_PER_NODE`: `8(x2),4` is two nodes with eight and one with four. */
export function parseAllocation(id: string, cpus: string): Allocation {
  const groups = [...cpus.matchAll(/(\d+)(?:\(x(\d+)\))?/g)];
  const counts = groups.flatMap(([, count, nodes = 1]) => Array<number>(Number(nodes)).fill(Number(count)));
  return { id, cpus: counts.length > 0 ? counts : [1] };
}

/** The allocation that tsbuild itself runs in, under `sbatch` or `salloc`. */
export function currentAllocation(): Allocation | undefined {
  const { SLURM_JOB_ID: id, SLURM_JOB_CPUS_PER_NODE: cpus = '' } = process.env;
  return id ? parseAllocation(id, cpus) : undefined;
}

/** What to ask `salloc` or `srun` for. */
export function requestArgs(
  { cpusPerSlot, partition, account, time, args = [] }: SlurmOptions,
  tasks: number,
): string[] {
  const settings = Object.entries({ ntasks: tasks, 'cpus-per-task': cpusPerSlot, partition, account, time });
  return [...settings.flatMap(([name, value]) => (value === undefined ? [] : `--${name}=${value}`)), ...args];
}
