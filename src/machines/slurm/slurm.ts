import { COUNT, checkOptions, isPath, type Rule, TEXTS } from '../../base/check.ts';
import type { Machine } from '../../machine/machine.ts';
import { perSettings } from '../remote/define.ts';
import { currentAllocation, requestArgs, type SlurmOptions } from './options.ts';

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
  const connector = perSettings([name, checked], async (build) =>
    (await import('./cluster.ts')).slurmConnector(build, name, requestArgs(checked, slots)),
  );
  return {
    name,
    slots,
    remote: true,
    run: async (command) => (await connector(command.build)).run(command),
    describe: (argv, cwd) => ['srun', '--quiet', ...requestArgs(checked, 1), `--chdir=${cwd}`, ...argv],
  };
}
