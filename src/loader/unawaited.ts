/** How long a build waits for work that its script started and did not await. It may be a timer that never ends. */
const PATIENCE_MS = 1000;
const POLL_MS = 5;

/** The kinds of Node's resources that end by themselves, as a server or a watcher does not. */
const FINITE = /Req|^(?:Timeout|Immediate|ProcessWrap|ConnectWrap|TCPSocketWrap)$/;

/** The timers of `pause`, which are no script's work. */
let pauses = 0;

async function pause(): Promise<void> {
  pauses++;
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  pauses--;
}

function countResources(): Map<string, number> {
  const counts = new Map([['Timeout', -pauses]]);
  for (const kind of process.getActiveResourcesInfo())
    if (FINITE.test(kind)) counts.set(kind, (counts.get(kind) ?? 0) + 1);
  return counts;
}

/**
 * The timers, requests and processes that were started since this was made. A build with nothing to do would
 * otherwise be over before such work had declared its chains, and nobody would learn that they were dropped.
 */
export class UnawaitedWork {
  private readonly before = countResources();

  /** Waits for the work to end, and says whether it did in time. */
  async finish(): Promise<boolean> {
    if (!this.isPending()) return true;
    const deadline = Date.now() + PATIENCE_MS;
    // Twice in a row, since a process's output can arrive after its end.
    for (let quiet = 0; quiet < 2; quiet = this.isPending() ? 0 : quiet + 1) {
      if (Date.now() > deadline) return false;
      await pause();
    }
    return true;
  }

  private isPending(): boolean {
    return [...countResources()].some(([kind, count]) => count > (this.before.get(kind) ?? 0));
  }
}
