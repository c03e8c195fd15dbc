import { checksumText } from '../base/checksum.ts';
import { clock } from '../base/clock.ts';
import { describeSite } from '../base/site.ts';
import type { Shortcut } from '../engine/settings.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { BuildEvent, Reporter } from '../events/events.ts';
import type { Listing } from '../fs/listing.ts';
import type { PathObservation } from '../fs/observation.ts';
import type { Graph } from '../graph/graph.ts';
import type { Script } from '../loader/load.ts';
import type { Recall } from '../script/registry.ts';
import type { RecordStore } from '../state/record-store.ts';
import { type Checked, checkSnapshot } from './check.ts';
import type { Basis } from './reuse.ts';
import { lookOf, questionOf, TaskState } from './snapshot.ts';
import { ON_DISK } from './store.ts';

/** What the last build with the same command line has found out. This is all that the command sees of `skip`. */
export class LastBuild implements Reporter {
  private readonly key: string;
  private readonly env = { ...process.env };
  private readonly startedAt = clock();
  /** Undefined if the last build is of no help. */
  readonly checked: Checked | undefined;
  private readonly recalled = new Map<Listing, readonly string[]>();
  /** A build that had something to say might say it again, so the next one is not skipped. */
  private hasSpoken = false;

  /** `request` holds all that chooses what is built. The root must be the working directory. */
  constructor(
    private readonly root: string,
    request: readonly string[],
    private readonly store = ON_DISK,
  ) {
    // The words may hold a secret, so only checksums are kept.
    const words = [root, process.version, process.execPath, ...request];
    this.key = [words, words.toReversed()].map((each) => checksumText(JSON.stringify(each))).join();
    this.checked = checkSnapshot(root, this.key, this.env, store);
  }

  get wantsServer(): boolean | undefined {
    return this.checked?.snapshot.head.wantsServer;
  }

  onEvent({ type }: BuildEvent): void {
    this.hasSpoken ||= type === 'message';
  }

  /** If nothing can have changed, emits the events of a build with nothing to do, and returns true. */
  finishIfUnchanged(events: EventBus): boolean {
    if (!this.checked || this.checked.reached || events.wantsSkips) return false;
    const { snapshot, looks, isWorn } = this.checked;
    const { total } = snapshot.head;
    const totals = { ran: 0, restored: 0, upToDate: total, failed: 0, notRun: 0 };
    events.emit({ type: 'build-start', total });
    events.emit({ type: 'build-end', ...totals, duration: clock() - this.startedAt, interrupted: false, failing: [] });
    if (isWorn) attempt(() => this.store.write(this.root, { ...snapshot, head: { ...snapshot.head, looks } }));
    return true;
  }

  /** Spares the evaluation the scans of `files()`, and the lines of the chains that no change reaches. */
  recall(): Recall | undefined {
    if (!this.checked) return undefined;
    const { reached, snapshot } = this.checked;
    const paths = Buffer.from(snapshot.listed).toString().split('\0');
    const answers = snapshot.head.listings.map(([question, count]) => ({ question, paths: paths.splice(0, count) }));
    const mayRun = new Set(snapshot.chains.filter((_, task) => reached?.[task]));
    return {
      files: (index, listing) => {
        const answer = answers[index];
        if (answer?.question === questionOf(listing)) this.recalled.set(listing, answer.paths);
        return this.recalled.get(listing);
      },
      needsSite: (index) => mayRun.has(index),
    };
  }

  /** For a script that has been evaluated after all. With `explain`, it says what keeps one from being skipped. */
  async shortcutFor(script: Script, events: EventBus, explain: boolean): Promise<Shortcut | undefined> {
    const { root, checked, key, env, recalled } = this;
    const tellImpurity = (): boolean => {
      const { impurity } = script.observer;
      const where = impurity && explain && (describeSite(impurity.site, root) ?? script.place.name);
      if (where) events.say(`the script is evaluated in every build, since ${where} ${impurity.text}`);
      return impurity !== undefined;
    };
    if (tellImpurity()) return undefined;
    const [{ markMembers, selectAgain }, { takeSnapshot }] = [await import('./reuse.ts'), await import('./take.ts')];
    let basis: (Basis & { readonly graph: Graph; readonly records: RecordStore }) | undefined;
    const asked = new Uint8Array(checked?.snapshot.states.length ?? 0);
    return {
      select({ graph }, goals, records) {
        if (!checked || checked.snapshot.head.records !== records.currentVersion() || !isSameScript(script, checked))
          return undefined;
        const kept = checked.snapshot.states.map((state, task) =>
          Number(state === TaskState.upToDate && !checked.reached?.[task]),
        );
        const selection = selectAgain(graph, goals, records, checked.snapshot, kept);
        basis = selection && { checked, kept, graph, records };
        return selection;
      },
      maySweep: () => !basis || basis.checked.snapshot.head.hasStaleRecords,
      vouchesFor(task) {
        if (!basis?.kept[task.index]) return false;
        if (asked[task.index]) {
          basis = undefined;
          return false;
        }
        asked[task.index] = 1;
        markMembers(basis.graph, basis.records, task);
        return true;
      },
      afterBuild: (planner) => {
        if (this.hasSpoken || (basis && !checked?.reached && !checked?.isWorn)) return;
        const snapshot = attempt(() => takeSnapshot(planner, script, { key, env, recalled }, basis));
        if (snapshot) attempt(() => this.store.write(root, snapshot));
        else tellImpurity();
      },
    };
  }
}

/** Whether the script saw what the snapshot has. A file may have been saved between the check and the evaluation. */
function isSameScript({ sources, observations, registry }: Script, { snapshot, looks }: Checked): boolean {
  if (JSON.stringify(sources) !== JSON.stringify(snapshot.head.script.sources)) return false;
  const known = new Map(looks.map((look) => [`${look[1]} ${look[0]}`, look]));
  const isKnown = (observation: PathObservation): boolean =>
    known.get(`${observation.question} ${observation.path}`)?.[3] === lookOf(observation)[3];
  return [...observations.paths, ...registry.ignores.files.values()].every(isKnown);
}

/** Ignores a failure: without a snapshot, the next build only takes longer. */
function attempt<Value>(work: () => Value): Value | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
