import type { SpawnOptions } from 'node:child_process';
import { type BackgroundShell, startShell } from './spawn.ts';

type Recipe = Parameters<typeof startShell>;

/** Shells that were started ahead of need, by recipe. They end with this process, as their stdin does. */
const spares = new Map<string, BackgroundShell>();
const taken = new Map<string, Recipe>();
const MOST_SPARES = 4;

/** As `startShell`, but it gives a spare if there is one. */
export function takeShell(
  program: string,
  args: readonly string[],
  options: SpawnOptions,
): BackgroundShell | undefined {
  const recipe: Recipe = [program, args, options];
  const key = JSON.stringify(recipe);
  const spare = spares.get(key);
  spares.delete(key);
  if (taken.size < MOST_SPARES) taken.set(key, recipe);
  return spare?.exitCode === null && spare.signalCode === null ? spare : startShell(...recipe);
}

/** Starts a spare for each kind of shell that was taken since the last call. A large process is slow to fork. */
export function startSpareShells(): void {
  if (taken.size === 0) return;
  for (const unused of spares.values()) unused.stdin.end();
  spares.clear();
  for (const [key, recipe] of taken) {
    const shell = startShell(...recipe);
    if (shell) spares.set(key, shell);
  }
  taken.clear();
}
