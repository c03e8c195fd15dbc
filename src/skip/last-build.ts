import { wideChecksum } from '../base/checksum.ts';
import { clock } from '../base/clock.ts';
import { splitTexts } from '../base/lists.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { BuildEvent, Reporter } from '../events/events.ts';
import type { Listing } from '../fs/listing.ts';
import type { Recall } from '../script/registry.ts';
import { type Checked, checkSnapshot } from './check.ts';
import { questionOf, type Snapshot } from './snapshot.ts';
import { ON_DISK } from './store.ts';

/** What the last build with the same command line has found out. The command sees only this and `shortcutFor`. */
export class LastBuild implements Reporter {
  readonly key: string;
  /** The variables as they were before the script ran. */
  readonly env = { ...process.env };
  /** Undefined if the last build is of no help. */
  readonly checked: Checked | undefined;
  /** The `files()` calls that were answered from the snapshot. */
  readonly recalled = new Map<Listing, readonly string[]>();
  /** A build that printed a message might print it again, so the next one is not skipped. */
  hadMessage = false;
  private readonly startedAt = clock();

  /**
   * `request` holds all that chooses what is built. The root must be the working directory.
   * `known` is the result of a check that this process has already made.
   */
  constructor(
    readonly root: string,
    request: readonly string[],
    private readonly store = ON_DISK,
    known?: Checked,
  ) {
    // The words may hold a secret, so only a checksum is kept.
    this.key = wideChecksum([root, process.version, process.execPath, ...request]);
    this.checked = known?.snapshot.head.key === this.key ? known : checkSnapshot(root, this.key, this.env, store);
  }

  get wantsServer(): boolean | undefined {
    return this.checked?.snapshot.head.wantsServer;
  }

  get isUnchanged(): boolean {
    return this.checked !== undefined && !this.checked.reached;
  }

  /** A notice of files that were moved is not printed again. */
  onEvent(event: BuildEvent): void {
    this.hadMessage ||= event.type === 'message' && (event.level === 'warning' || !event.files);
  }

  /** If nothing can have changed, emits the events of a build with nothing to do, and returns true. */
  finishIfUnchanged(events: EventBus): boolean {
    if (!this.checked || !this.isUnchanged || events.wantsSkips) return false;
    const { snapshot, looks, hasNewStamps } = this.checked;
    const { total } = snapshot.head;
    const totals = { ran: 0, restored: 0, upToDate: total, failed: 0, notRun: 0 };
    events.emit({ type: 'build-start', total });
    events.emit({ type: 'build-end', ...totals, duration: clock() - this.startedAt, interrupted: false, failing: [] });
    if (hasNewStamps) this.save({ ...snapshot, head: { ...snapshot.head, looks } });
    return true;
  }

  /** Ignores a failure: without a snapshot, the next build only takes longer. */
  save(snapshot: Snapshot): void {
    try {
      this.store.write(this.root, snapshot);
    } catch {}
  }

  /** Spares the evaluation the scans of `files()`, and the lines of the plain chains that no change reaches. */
  recall(): Recall | undefined {
    if (!this.checked) return undefined;
    const { reached, snapshot } = this.checked;
    const paths = splitTexts(snapshot.listed);
    const answers = snapshot.head.listings.map(([question, count]) => ({ question, paths: paths.splice(0, count) }));
    const { chains, outputs } = snapshot.outline;
    const isDeferred = new Uint8Array(chains.length);
    for (let task = 0; task < chains.length; task++)
      if (outputs.starts[task] !== outputs.starts[task + 1] && !reached?.[task]) isDeferred[chains[task] as number] = 1;
    return {
      files: (index, listing) => {
        const answer = answers[index];
        if (answer?.question === questionOf(listing)) this.recalled.set(listing, answer.paths);
        return this.recalled.get(listing);
      },
      needsSite: (index) => !isDeferred[index],
    };
  }
}
