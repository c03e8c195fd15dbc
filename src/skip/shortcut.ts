import { describeSite } from '../base/site.ts';
import type { Shortcut } from '../engine/settings.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { Outline } from '../graph/outline.ts';
import type { Script } from '../loader/load.ts';
import type { Checked } from './check.ts';
import { digestOfDeclarations } from './declarations.ts';
import type { LastBuild } from './last-build.ts';
import { Looks } from './looks.ts';
import { type Basis, basisOf, markMembers, selectAgain } from './reuse.ts';
import type { Snapshot } from './snapshot.ts';
import { observationsOf, takeSnapshot } from './take.ts';

/** The outline of the script's graph, if the script has surely declared the same chains as for the snapshot. */
export function outlineFor({ checked }: LastBuild, script: Script): Outline | undefined {
  return checked && !script.observer.impurity && isSameScript(script, checked) ? checked.snapshot.outline : undefined;
}

/** For a script that has been evaluated after all. With `explain`, it says what keeps one from being skipped. */
export function shortcutFor(last: LastBuild, script: Script, events: EventBus, explain: boolean): Shortcut | undefined {
  const { root, checked } = last;
  const tellImpurity = (): boolean => {
    const { impurity } = script.observer;
    const where = impurity && explain && (describeSite(impurity.site, root) ?? script.place.name);
    if (where) events.say(`the script is evaluated in every build, since ${where} ${impurity.text}`);
    return impurity !== undefined;
  };
  if (tellImpurity()) return undefined;
  let basis: Basis | undefined;
  return {
    select({ graph }, goals, records) {
      if (!checked || checked.snapshot.head.records !== records.currentVersion() || !isSameScript(script, checked))
        return undefined;
      const found = basisOf(graph, checked);
      const selection = found && selectAgain(graph, goals, records, found);
      basis = selection && found;
      if (basis) markMembers(graph, records, basis);
      return selection;
    },
    maySweep: () => !basis || basis.checked.snapshot.head.hasStaleRecords,
    beforePlan(task) {
      if (basis?.kept[task.index]) basis = undefined;
    },
    afterBuild(planner) {
      if (last.hadMessage || (basis && !checked?.reached && !checked?.hasNewStamps)) return;
      let snapshot: Snapshot | undefined;
      try {
        snapshot = takeSnapshot(planner, script, last, basis);
      } catch {
        // Without a snapshot, the next build only takes longer.
      }
      if (snapshot) last.save(snapshot);
      else tellImpurity();
    },
  };
}

/** Whether the script saw and declared what the snapshot has. A file may have been saved between the check and the evaluation. */
function isSameScript(script: Script, { snapshot, looks }: Checked): boolean {
  if (JSON.stringify(script.sources) !== JSON.stringify(snapshot.head.script.sources)) return false;
  if (digestOfDeclarations(script) !== snapshot.head.declarations) return false;
  const known = new Looks(looks);
  return observationsOf(script).every((observation) => known.has(observation));
}
