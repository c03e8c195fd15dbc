import type { Command } from '../../machine/machine.ts';
import type { Host } from './host.ts';
import type { Outcome } from './job.ts';
import { commandScript } from './scripts.ts';

/** Runs a command on a host that sees our files under their own paths. */
export function runInPlace(host: Host, command: Command): Promise<Outcome> {
  const { stdin, stdout, stderr, signal } = command;
  return host.run({ script: commandScript(command, command.build.root), stdin, stdout, stderr, signal });
}
