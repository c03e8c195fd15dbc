import { main as runCommand } from './cli/main.ts';
import * as index from './index.ts';
import * as testing from './testing.ts';

export { afterDeath } from './os/windows/watchdog.ts';

/** Scripts import the same copy of the library that builds them. */
const MODULES = { tsbuild: index, 'tsbuild/testing': testing };

/** The entry point of the `tsbuild` command. */
export function main(argv: readonly string[]): Promise<void> {
  return runCommand(argv, MODULES);
}

/** The entry point of a root's resident server. */
export async function serve(root: string): Promise<void> {
  (await import('./server/server.ts')).serve(root, MODULES);
}
