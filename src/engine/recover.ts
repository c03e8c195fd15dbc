import { removeTree } from '../fs/operations.ts';
import { RUN_MARKER } from '../machine/machine.ts';
import { GRACE_MS, waitOutGrace } from '../os/interrupt.ts';
import { basename } from '../os/paths.ts';
import { IS_POSIX } from '../os/platform.ts';
import { endFamily, familyOf, hasVariable, type ProcessInfo } from '../os/processes.ts';
import { send } from '../os/signals.ts';
import { undoUnfinished } from '../outputs/recover.ts';
import type { Trash } from '../outputs/trash.ts';
import type { ExternalResources } from '../state/journal.ts';
import { readJournal, removeJournal } from '../state/journal.ts';
import { isStillThere, parseOwner } from '../state/owner.ts';
import type { RecordStore } from '../state/record-store.ts';

const RELEASE_TIMEOUT_MS = 30_000;
/** On Windows the watchdog must list all processes, which is slow, and nothing else can do its work. */
const WATCHDOG_MS = IS_POSIX ? GRACE_MS : 30_000;

/** Clears up after a build that was killed outright, from the folder that it left. It can be killed and run again. */
export async function recover(root: string, folder: string, records: RecordStore, trash: Trash): Promise<void> {
  const { events } = trash;
  const { unfinished, outside } = readJournal(folder);
  const owner = parseOwner(basename(folder), root);
  // A folder that was copied from another root tells of processes and outside files that are none of our business.
  const copied = owner?.copied ?? false;
  const ended = owner?.local && !copied ? await endOrphans(owner.name, outside) : 0;
  if (ended > 0) events.say(`ended ${ended} ${ended === 1 ? 'process' : 'processes'} that a killed build left running`);
  if (!copied) await releaseMachines(outside);

  if (undoUnfinished({ root, folder, unfinished, copied, outlived: ended > 0 }, records, trash)) removeJournal(folder);
}

/** Ends what a dead build left running on this computer, and says how many processes that was. */
async function endOrphans(marker: string, outside: ExternalResources): Promise<number> {
  // A watchdog that is still running has yet to record the time of the crash.
  await waitOutGrace(undefined, () => !outside.watchdogs.some(isStillThere), WATCHDOG_MS);
  for (const { pid } of outside.watchdogs.filter(isStillThere)) send(pid, 'SIGKILL');
  const groups = new Set(outside.groups.filter(isStillThere).map(({ pid }) => pid));
  const isOrphan = ({ pid, group }: ProcessInfo): boolean => groups.has(group) || hasVariable(pid, RUN_MARKER, marker);
  const { length } = familyOf(isOrphan);
  if (length > 0) await endFamily(isOrphan, undefined);
  for (const folder of outside.scratch) if (basename(folder).startsWith('tsbuild-')) removeScratch(folder);
  return length;
}

/** Runs the commands that a dead build's machines left for this case. */
async function releaseMachines({ releases }: ExternalResources): Promise<void> {
  for (const [program, ...args] of releases) {
    const { execa } = await import('execa');
    if (program) await execa(program, args, { stdio: 'ignore', timeout: RELEASE_TIMEOUT_MS, reject: false });
  }
}

function removeScratch(folder: string): void {
  try {
    removeTree(folder);
  } catch {
    // It is another user's, and in nobody's way.
  }
}
