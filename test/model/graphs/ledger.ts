import { readFileSync } from 'node:fs';
import type { Unit } from './oracle.ts';
import type { Session } from './session.ts';
import type { World } from './world.ts';

/** `may`: a build was disturbed, and the model cannot tell which side of the disturbance the steps were on. */
export type Verdict = 'must run' | 'may run' | 'must not run';

interface Entry {
  /** Undefined if a source was edited during its build. */
  readonly facts: string | undefined;
  times: string;
  readonly outputs: ReadonlyMap<string, string>;
  /** A build stopped while it was stale, perhaps just as it was starting. */
  doubtful?: boolean;
  /** It has since left the script or not passed, so its outputs may come back from the trash. */
  setBack?: boolean;
  /** It has since failed with the same facts. */
  spent?: boolean;
}

/** What each unit last succeeded with, from which follows whether it has cause to run. */
export class Ledger {
  private readonly entries = new Map<string, Entry>();
  /** The steps that a map declared for a file which only an edit in mid-build brought about. */
  private readonly unforeseen = new Set<string>();

  constructor(private readonly world: World) {}

  /** Asked before a build. */
  verdicts(units: readonly Unit[]): Map<Unit, Verdict> {
    for (const [key, entry] of this.entries) {
      if (units.some((unit) => unit.key === key)) continue;
      // With no output to protect, there is no reason to remember a step that has left the script.
      if (entry.outputs.size === 0) this.entries.delete(key);
      entry.setBack = true;
    }
    return new Map(units.map((unit) => [unit, this.verdict(unit)]));
  }

  note(session: Session, verdicts: ReadonlyMap<Unit, Verdict>, edited: boolean): void {
    for (const id of session.started.keys()) this.unforeseen.add(id);
    for (const { id } of [...verdicts.keys()].flatMap((unit) => unit.steps))
      if (session.started.has(id)) this.unforeseen.delete(id);
    for (const [{ key, steps, facts, times, files }, verdict] of verdicts) {
      const entry = this.entries.get(key);
      if (steps.every(({ id }) => session.passed.has(id))) {
        const outputs = new Map([...files.keys()].map((name) => [name, this.state(name)]));
        this.entries.set(key, { facts: edited ? undefined : facts, times, outputs });
      } else if (entry && steps.some(({ id }) => session.started.has(id))) {
        entry.setBack = true;
        entry.spent ||= entry.facts === facts && steps.some(({ id }) => session.failed.has(id));
        // With nothing to bring back, a step may be a deployment.
        if (entry.outputs.size === 0) this.entries.delete(key);
      } else if (entry && session.error && (edited || verdict !== 'must not run')) entry.doubtful = true;
    }
  }

  private verdict({ key, steps, facts, times }: Unit): Verdict {
    if (steps.some(({ id }) => this.unforeseen.has(id))) return 'may run';
    const entry = this.entries.get(key);
    if (!entry) return 'must run';
    if (entry.facts === undefined) return 'may run';
    if (entry.facts !== facts || entry.spent) return 'must run';
    if ([...entry.outputs].some(([name, was]) => this.state(name) !== was))
      return entry.setBack ? 'may run' : 'must run';
    // While a chain goes by content, its record takes in the new mtimes that a build happens to see.
    if (entry.times !== times && times !== '[]') return entry.times === '[]' ? 'may run' : 'must run';
    if (times === '[]') entry.times = times;
    return entry.doubtful ? 'may run' : 'must not run';
  }

  private state(name: string): string {
    try {
      return readFileSync(this.world.path(name), 'utf8');
    } catch {
      return 'missing';
    }
  }
}
