import type { AsyncLocalStorage } from 'node:async_hooks';
import { ScriptError } from '../base/errors.ts';
import type { Site } from '../base/site.ts';
import type { Listing } from '../fs/listing.ts';
import type { Chain } from './chain.ts';
import { LateChains } from './late.ts';

/** Past this, Node's default heap runs out, which is a far worse message than ours. */
const MOST_STEPS = 1_000_000;

/** Throws if a script has too many steps. A chain with none counts as one. */
export function checkStepCount(steps: number): void {
  if (steps <= MOST_STEPS) return;
  throw new ScriptError(`the script has more than ${MOST_STEPS} steps, which is the limit`, {
    hints: ['split the project into several scripts, or give each step more files'],
  });
}

/** What one evaluation of a script has declared. */
export class Registry {
  readonly chains: Chain[] = [];
  /** Every `files()` call, since a change in its answer means that the script must be evaluated again. */
  readonly listings: Listing[] = [];
  /** What was declared or changed after `close`. */
  readonly late: LateChains;
  /** Is told of each addition to `late`. */
  onLate: ((late: LateChains) => void) | undefined;
  private open = true;

  constructor(readonly root: string) {
    this.late = new LateChains(root);
  }

  get closed(): boolean {
    return !this.open;
  }

  /** Ends the evaluation. */
  close(): void {
    this.open = false;
  }

  addLate(chain: Chain, site: Site, method?: string): void {
    this.late.add(chain, site, method);
    this.onLate?.(this.late);
  }

  /** The limit is checked here too, so that a loop which never ends is stopped before the memory runs out. */
  add(chain: Chain): void {
    if (!this.open) {
      this.addLate(chain, chain.site);
      return;
    }
    checkStepCount(this.chains.push(chain));
  }
}

let only: Registry | undefined;
let concurrent: AsyncLocalStorage<Registry> | undefined;

export function currentRegistry(): Registry | undefined {
  return concurrent?.getStore() ?? only;
}

/**
 * Evaluates the process's one script. Async context tracking would slow every promise of the build.
 * The registry stays current afterwards, to receive what comes late.
 */
export async function collectAlone(registry: Registry, evaluate: () => unknown): Promise<void> {
  only = registry;
  await evaluate();
}

/** Evaluates a script while others may be evaluated too. */
export async function collectApart(registry: Registry, evaluate: () => unknown): Promise<void> {
  concurrent ??= new (process.getBuiltinModule('node:async_hooks').AsyncLocalStorage)();
  await concurrent.run(registry, evaluate);
}
