import type { AsyncLocalStorage } from 'node:async_hooks';
import type { Listing } from '../disk/listing.ts';
import type { Chain } from './chain.ts';

/** What one evaluation of a script has declared. */
export class Registry {
  readonly chains: Chain[] = [];
  /** Every `files()` call, since a change in its answer means that the script must be evaluated again. */
  readonly listings: Listing[] = [];

  constructor(readonly root: string) {}
}

let only: Registry | undefined;
let concurrent: AsyncLocalStorage<Registry> | undefined;

export function currentRegistry(): Registry | undefined {
  return concurrent?.getStore() ?? only;
}

/** Evaluates the process's one script. Async context tracking would slow every promise of the build. */
export async function collectAlone(registry: Registry, evaluate: () => unknown): Promise<void> {
  only = registry;
  try {
    await evaluate();
  } finally {
    only = undefined;
  }
}

/** Evaluates a script while others may be evaluated too. */
export async function collectApart(registry: Registry, evaluate: () => unknown): Promise<void> {
  concurrent ??= new (process.getBuiltinModule('node:async_hooks').AsyncLocalStorage)();
  await concurrent.run(registry, evaluate);
}
