import { spawnSync } from 'node:child_process';
import { basename } from 'node:path';
import { removeTree } from '../fs/operations.ts';
import { RUN_MARKER } from '../machine/machine.ts';
import { waitOutGrace } from '../os/interrupt.ts';
import { endFamily, familyOf, hasVariable, type ProcessInfo, send } from '../os/processes.ts';
import type { ExternalResources, Noted } from '../state/journal.ts';
import { birthOf } from '../state/owner.ts';

const RELEASE_TIMEOUT_MS = 30_000;

/** Process ids get reused, so one counts only with the start time that was noted. */
const isStillThere = ({ pid, born }: Noted): boolean => birthOf(pid) === born;

/** Ends what a dead build left running on this computer, and says how many processes that was. */
export async function endOrphans(marker: string, outside: ExternalResources): Promise<number> {
  // A lifeline that is still at work has yet to write the death stamp.
  await waitOutGrace(undefined, () => !outside.lifelines.some(isStillThere));
  for (const { pid } of outside.lifelines.filter(isStillThere)) send(pid, 'SIGKILL');
  const groups = new Set(outside.groups.filter(isStillThere).map(({ pid }) => pid));
  const isOrphan = ({ pid, group }: ProcessInfo): boolean => groups.has(group) || hasVariable(pid, RUN_MARKER, marker);
  const { length } = familyOf(isOrphan);
  if (length > 0) await endFamily(isOrphan, undefined);
  for (const folder of outside.scratch) if (basename(folder).startsWith('tsbuild-')) removeScratch(folder);
  return length;
}

/** Runs the commands that a dead build's machines left for this case. */
export function releaseMachines({ releases }: ExternalResources): void {
  for (const [program, ...args] of releases) {
    if (program) spawnSync(program, args, { stdio: 'ignore', timeout: RELEASE_TIMEOUT_MS });
  }
}

function removeScratch(folder: string): void {
  try {
    removeTree(folder);
  } catch {
    // It is another user's, and in nobody's way.
  }
}
