import { spawnSync } from 'node:child_process';
import { basename, resolve } from 'node:path';
import { clockTick, FOLDER } from '../disk/file.ts';
import { FileTable } from '../disk/file-table.ts';
import { moveFile, removeTree, tryLstat } from '../disk/operations.ts';
import { walk } from '../disk/walk.ts';
import type { EventBus } from '../events/event-bus.ts';
import { endFamily, familyOf, hasVariable, type ProcessInfo, processInfo } from '../machine/local/processes.ts';
import { RUN_MARKER } from '../machine/machine.ts';
import { sameOutput } from '../planner/stamps.ts';
import { DEATH_STAMP, type Outside, readJournal, type Started } from '../records/journal.ts';
import { parseOwner } from '../records/owner.ts';
import type { RecordStore } from '../records/store.ts';
import { removeOutputs } from './remove.ts';

const RELEASE_TIMEOUT_MS = 30_000;

/** Clears up after a build that was killed outright, from the folder that it left. */
export async function recover(root: string, folder: string, records: RecordStore, events: EventBus): Promise<void> {
  const { unfinished, outside } = readJournal(folder);
  // A folder that was copied from another root tells of processes that are none of our business.
  const ended = parseOwner(basename(folder))?.local ? await endOrphans(basename(folder), outside) : 0;
  if (ended > 0) events.say(`ended ${ended} ${ended === 1 ? 'process' : 'processes'} that a killed build left running`);
  for (const entry of outside) {
    const [program, ...args] = 'run' in entry ? entry.run : [];
    if (program !== undefined) spawnSync(program, args, { stdio: 'ignore', timeout: RELEASE_TIMEOUT_MS });
  }
  const died = tryLstat(`${folder}/${DEATH_STAMP}`)?.mtimeMs;
  const files = new FileTable(root);
  for (const started of unfinished) undo(files, started, records, died);
  removeTree(folder);
}

/** Process ids get reused, so one counts only with the start time that was noted, or with the build's mark. */
async function endOrphans(marker: string, outside: readonly Outside[]): Promise<number> {
  const groups = new Set(
    outside.flatMap((entry) =>
      'group' in entry && processInfo(entry.group)?.started === entry.started ? entry.group : [],
    ),
  );
  const isOrphan = ({ pid, group }: ProcessInfo): boolean => groups.has(group) || hasVariable(pid, RUN_MARKER, marker);
  const { length } = familyOf(isOrphan);
  if (length > 0) await endFamily(isOrphan, undefined);
  return length;
}

/** In an output directory, only what dates from the step's own lifetime is taken to be its doing. */
function undo(files: FileTable, started: Started, records: RecordStore, died: number | undefined): void {
  const foreign = new Set(started.foreign);
  const record = records.get(started.id);
  for (let entry = record?.discoveredEnd ?? 0; record && entry < record.end; entry++) {
    const file = files.get(record.name(entry));
    if (file.exists && sameOutput(record, entry, file)) foreign.add(file.name);
  }
  for (const name of started.outputs) {
    const output = files.get(name);
    const all = output.look().size === FOLDER ? [output, ...walk(files, output, { followLinks: false })] : [output];
    const half = all.filter((file) => {
      const changed = tryLstat(file.path)?.ctimeMs;
      if (changed === undefined || foreign.has(file.name) || changed < started.at - clockTick(changed)) return false;
      return file.realFolder || changed <= (died ?? (file === output ? Infinity : 0));
    });
    removeOutputs(half);
  }
  for (const [name, keptAt] of started.aside ?? []) {
    const [from, to] = [resolve(files.root, keptAt), resolve(files.root, name)];
    if (tryLstat(from) && !tryLstat(to)) moveFile(from, to);
  }
}
