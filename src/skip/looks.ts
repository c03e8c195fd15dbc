import type { Listing } from '../fs/listing.ts';
import { observe, type PathObservation } from '../fs/observation.ts';
import { stampHolds } from '../fs/path-stamp.ts';
import { NONE } from '../graph/model.ts';
import { dirname } from '../os/paths.ts';
import { type Look, lookOf } from './snapshot.ts';

const keyOf = ([path, question]: Look): string => `${question} ${path}`;

/** Gathers the looks of a snapshot. */
export class Looks {
  /** False once a path has given two answers, since the build then changed something that its plan rested on. */
  areConsistent = true;
  private readonly known: Map<string, Look>;
  private readonly scans = new Set<unknown>();

  constructor(earlier: readonly Look[]) {
    this.known = new Map(earlier.map((look) => [keyOf(look), look]));
  }

  /** Whether the same question has had the same answer. */
  has(observation: PathObservation): boolean {
    const look = lookOf(observation);
    return this.known.get(keyOf(look))?.[3] === look[3];
  }

  add(observation: PathObservation): void {
    const look = lookOf(observation);
    const key = keyOf(look);
    if ((this.known.get(key) ?? look)[3] !== look[3]) this.areConsistent = false;
    this.known.set(key, look);
  }

  /** As `add`, but leaves out a path that is still absent from a listed folder, whose entries would show it. */
  addUnlessListed(observation: PathObservation): void {
    const { path, stamp } = observation;
    const isListed = stamp === 'absent' && this.known.has(`entries ${dirname(path)}`);
    if (!isListed || !stampHolds(path, stamp)) this.add(observation);
  }

  /** Adds the folders and links that a listing's answer came from, and makes sure that they still give that answer. */
  addScan(listing: Listing): void {
    const scan = listing.lastScan;
    if (!scan || this.scans.has(scan)) return;
    this.scans.add(scan);
    for (const path of scan.stamps.keys()) this.add(observe(path, scan.folders.has(path) ? 'entries' : 'kind'));
    if (scan.holds()) return;
    if (listing.refresh() || [...(listing.lastScan?.stamps.keys() ?? NONE)].some((path) => !scan.stamps.has(path)))
      this.areConsistent = false;
  }

  /** Adds a folder whose real path the graph worked out before, and makes sure that it still has that path. */
  addLink(folder: string, real: string): void {
    const observation = observe(folder, 'target');
    if ((observation.answer ?? real) !== real) this.areConsistent = false;
    this.add(observation);
  }

  all(): Look[] {
    return [...this.known.values()];
  }
}
