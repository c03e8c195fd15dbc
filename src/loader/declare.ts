import type { Chain } from '../script/chain.ts';
import type { Registry } from '../script/registry.ts';

/** How long a build waits for work that its script started and did not await. It may be a timer that never ends. */
const MAX_WAIT_MS = 1000;
const POLL_MS = 5;

/** The kinds of Node's resources that end by themselves, unlike a server or a watcher. */
const FINITE = /Req|^(?:Timeout|Immediate|ProcessWrap|ConnectWrap|TCPSocketWrap)$/;

/** The number of our own timers, which must not count as a script's work. */
let pauses = 0;

/**
 * Runs a script's code and closes its registry. Throws if work that it did not await then declares a chain.
 * Returns whether all such work has ended. If not, the caller must check `registry.late` later.
 */
export async function declareChains(registry: Registry<Chain>, run: () => unknown): Promise<boolean> {
  const before = countResources();
  try {
    await run();
    registry.runDeferred();
  } finally {
    registry.close();
  }
  const finished = await waitForUnawaitedWork(before);
  // A function step may yet execute a late chain.
  const hasFunctions = (): boolean =>
    registry.chains.some(({ steps }) => steps.some((step) => typeof step.work === 'function'));
  if (finished && registry.late.any && !hasFunctions()) registry.late.check();
  return finished;
}

function countResources(): Map<string, number> {
  const counts = new Map([['Timeout', -pauses]]);
  for (const kind of process.getActiveResourcesInfo())
    if (FINITE.test(kind)) counts.set(kind, (counts.get(kind) ?? 0) + 1);
  return counts;
}

/**
 * Waits for the timers, requests and processes that were started since `before`, and returns whether they ended in time.
 * A build with nothing to do would otherwise exit before they declared their chains, and would drop those silently.
 */
async function waitForUnawaitedWork(before: ReadonlyMap<string, number>): Promise<boolean> {
  const isPending = (): boolean => [...countResources()].some(([kind, count]) => count > (before.get(kind) ?? 0));
  if (!isPending()) return true;
  const deadline = Date.now() + MAX_WAIT_MS;
  // Two idle polls in a row are needed, since a process's output can arrive after its end.
  for (let idle = 0; idle < 2; idle = isPending() ? 0 : idle + 1) {
    if (Date.now() > deadline) return false;
    pauses++;
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    pauses--;
  }
  return true;
}
