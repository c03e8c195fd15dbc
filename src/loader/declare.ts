import type { Registry } from '../script/registry.ts';
import { UnawaitedWork } from './unawaited.ts';

/**
 * Runs a script's code and closes its registry. Throws if work that it did not await then declares a chain.
 * Says whether all such work has ended; what it declares later is for the caller to take from the registry.
 */
export async function declareChains(registry: Registry, run: () => unknown): Promise<boolean> {
  const work = new UnawaitedWork();
  try {
    await run();
  } finally {
    registry.close();
  }
  const finished = await work.finish();
  // A function step may yet execute a late chain.
  const hasFunctions = (): boolean =>
    registry.chains.some(({ steps }) => steps.some((step) => typeof step.work === 'function'));
  if (finished && registry.late.any && !hasFunctions()) registry.late.check();
  return finished;
}
