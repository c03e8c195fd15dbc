// Starts the system's own shells and utilities without execa. Even the smallest build needs them, and it takes less
// time than execa needs to load. They use none of its features.
import type { ChildProcess, SpawnOptions, SpawnSyncOptions, SpawnSyncReturns } from 'node:child_process';
import type { Socket } from 'node:net';
import { pathDirs } from './path-search.ts';
import { IS_POSIX } from './platform.ts';

/** A `PATH` that finds the standard utilities, whatever the user's holds. */
export const systemPath = (): string => ['/usr/bin', '/bin', ...pathDirs()].join(':');

/** Runs a utility to its end. */
export function runUtility(program: string, args: string[], options?: SpawnSyncOptions): SpawnSyncReturns<string> {
  return process.getBuiltinModule('node:child_process').spawnSync(program, args, { ...options, encoding: 'utf8' });
}

/** A shell that leads its own process group and reads commands from stdin. */
export type BackgroundShell = ChildProcess & { readonly pid: number; readonly stdin: Socket };

/** Returns undefined if the shell cannot start. The shell does not keep Node running until `ref()` is called. */
export function startShell(
  program: string,
  args: readonly string[],
  options: SpawnOptions,
): BackgroundShell | undefined {
  if (!IS_POSIX) return undefined;
  const shell = process
    .getBuiltinModule('node:child_process')
    .spawn(program, args, { cwd: '/', detached: true, ...options });
  for (const handle of [shell, shell.stdin as Socket | null, shell.stdout as Socket | null]) {
    // Callers learn of a failure from the missing pid or from the exit event.
    handle?.on('error', () => {}).unref();
  }
  return shell.pid === undefined ? undefined : (shell as BackgroundShell);
}
