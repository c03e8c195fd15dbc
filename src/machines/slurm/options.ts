/** The options of `slurm`. Inside an allocation, only `slots` and `cpusPerSlot` count. */
export interface SlurmOptions {
  /** How many steps run at once, and so how many tasks are asked for. The default is 4, or what the allocation holds. */
  readonly slots?: number | undefined;
  /** The CPUs for each slot. The default is 1. */
  readonly cpusPerSlot?: number | undefined;
  /** The partition to ask for. */
  readonly partition?: string | undefined;
  /** The account to charge. */
  readonly account?: string | undefined;
  /** The allocation's time limit, as Slurm writes it: `'30'` minutes, `'2:00:00'`. */
  readonly time?: string | undefined;
  /** More arguments for `salloc`, such as `['--mem=8G']`. */
  readonly args?: readonly string[] | undefined;
}

/** A job that holds some nodes. */
export interface Allocation {
  readonly id: string;
  /** Their names, as in `SLURM_JOB_NODELIST`: `n[1-3],gpu1`. */
  readonly nodeList: string;
  /** How many CPUs it has on each of them, in order. */
  readonly cpus: readonly number[];
}

/** `cpus` is as in `SLURM_JOB_CPUS_PER_NODE`: `8(x2),4` is two nodes with eight and one with four. */
export function parseAllocation(id: string, cpus: string, nodeList: string): Allocation {
  const groups = [...cpus.matchAll(/(\d+)(?:\(x(\d+)\))?/g)];
  const counts = groups.flatMap(([, count, nodes = 1]) => Array<number>(Number(nodes)).fill(Number(count)));
  return { id, nodeList, cpus: counts.length > 0 ? counts : [1] };
}

/** The allocation that tsbuild itself runs in, under `sbatch` or `salloc`. */
export function currentAllocation(): Allocation | undefined {
  const { SLURM_JOB_ID: id, SLURM_JOB_CPUS_PER_NODE: cpus = '', SLURM_JOB_NODELIST: nodeList = '' } = process.env;
  return id ? parseAllocation(id, cpus, nodeList) : undefined;
}

/** The resource arguments for `salloc` or `srun`. */
export function requestArgs(
  { cpusPerSlot, partition, account, time, args = [] }: SlurmOptions,
  tasks: number,
): string[] {
  const settings = Object.entries({ ntasks: tasks, 'cpus-per-task': cpusPerSlot, partition, account, time });
  return [...settings.flatMap(([name, value]) => (value === undefined ? [] : `--${name}=${value}`)), ...args];
}
