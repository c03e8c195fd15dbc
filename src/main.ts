import { main as runCommand } from './cli/main.ts';
import * as index from './index.ts';
import * as testing from './testing.ts';

export { afterDeath } from './os/windows/watchdog.ts';

/** The entry point of the `tsbuild` command. Scripts import the same copy of the library that builds them. */
export function main(argv: readonly string[]): Promise<void> {
  return runCommand(argv, { tsbuild: index, 'tsbuild/testing': testing });
}
