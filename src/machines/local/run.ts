import type { Command, Exit } from '../../machine/machine.ts';
import { perBuild } from '../../machine/per-build.ts';
import { politeSignal } from '../../os/interrupt.ts';
import { Fifos } from './fifos.ts';
import { findProgram } from './find-program.ts';
import { Groups } from './groups.ts';
import { ShellPool } from './shell-pool.ts';
import { watchdogOf } from './watchdog.ts';

const equipmentOf = perBuild((build) => {
  const lifeline = watchdogOf(build);
  const groups = new Groups(build.crashLog, lifeline);
  const fifos = new Fifos((folder) => lifeline.removeOnDeath(folder));
  const shells = new ShellPool(build, groups, fifos);
  build.defer(async () => {
    await shells.close();
    await groups.endAll();
    fifos.close();
  });
  return { groups, fifos, shells };
});

/** Hands the command to a resident shell where that changes nothing but the speed, and otherwise starts it from Node. */
export async function runLocally(command: Command): Promise<Exit> {
  if (command.signal.aborted) return { signal: politeSignal(command.signal.reason) };
  const file = findProgram(command);
  const { groups, fifos, shells } = equipmentOf(command.build);
  // What a shell could not start is tried again directly, which yields the system's own error code.
  return (await shells.run(file, command)) ?? (await import('./direct.ts')).runDirectly(file, command, groups, fifos);
}
