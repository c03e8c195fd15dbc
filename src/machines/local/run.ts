import type { Command, Exit } from '../../machine/machine.ts';
import { perBuild } from '../../machine/per-build.ts';
import { Fifos } from '../../os/fifos.ts';
import { politeSignal } from '../../os/interrupt.ts';
import { ProcessGroups } from './process-groups.ts';
import { findProgram } from './program.ts';
import { ShellPool } from './shell-pool.ts';
import { watchdogOf } from './watchdog.ts';

const resourcesOf = perBuild((build) => {
  const watchdog = watchdogOf(build);
  const groups = new ProcessGroups(build.crashLog, watchdog);
  const fifos = new Fifos((folder) => watchdog.removeOnDeath(folder));
  const shells = new ShellPool(build, groups, fifos);
  build.defer(async () => {
    await shells.close();
    await groups.endAll();
    fifos.close();
  });
  return { groups, fifos, shells };
});

/** Runs the command in a resident shell if that gives the same result, and otherwise starts it directly. */
export async function runLocally(command: Command): Promise<Exit> {
  if (command.signal.aborted) return { signal: politeSignal(command.signal.reason) };
  const file = findProgram(command);
  const { groups, fifos, shells } = resourcesOf(command.build);
  // What a shell could not start is tried again directly, which yields the system's own error code.
  return (await shells.run(file, command)) ?? (await import('./direct.ts')).runDirectly(file, command, groups, fifos);
}
