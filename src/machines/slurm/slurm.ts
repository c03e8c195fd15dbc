import { COUNT, checkOptions, isPath, type Rule, TEXTS } from '../../base/check.ts';
import type { Machine } from '../../machine/machine.ts';
import { perSetting } from '../remote/per-setting.ts';
import { currentAllocation, requestArgs } from './request.ts';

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

const NAME: Rule = ['a name', isPath];

/** A cluster that shares this computer's files. It allocates once for a build, or uses the allocation that it runs in. */
export function slurm(options: SlurmOptions = {}): Machine {
  const checked = checkOptions('slurm()', options, {
    slots: COUNT,
    cpusPerSlot: COUNT,
    partition: NAME,
    account: NAME,
    time: ["a time limit such as '30' or '2:00:00'", isPath],
    args: TEXTS,
  });
  const name = checked.partition ? `slurm ${checked.partition}` : 'slurm';
  const room = currentAllocation()?.cpus.reduce((sum, cpus) => sum + Math.floor(cpus / (checked.cpusPerSlot ?? 1)), 0);
  const slots = checked.slots ?? Math.max(1, room ?? 4);
  const sessions = perSetting([name, checked], async (build) =>
    (await import('./cluster.ts')).slurmSessions(build, name, requestArgs(checked, slots)),
  );
  return {
    name,
    slots,
    remote: true,
    run: async (command) => (await sessions(command.build)).run(command),
    describe: (argv, cwd) => ['srun', '--quiet', ...requestArgs(checked, 1), `--chdir=${cwd}`, ...argv],
  };
}
