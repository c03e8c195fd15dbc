import { waitOutGrace } from '../interrupt.ts';
import { send } from '../signals.ts';
import { descendantsOf, processTable, type Root, systemProgram } from './process-table.ts';

/** Ends a child of this process and its descendants, at once: Windows has no polite signal for a single program. */
export async function endWindowsTree(pid: number): Promise<void> {
  if (!send(pid, 0)) return;
  const args = ['/pid', String(pid), '/t', '/f'];
  const failure = await new Promise((resolve) =>
    process
      .getBuiltinModule('node:child_process')
      .execFile(systemProgram('taskkill.exe'), args, { windowsHide: true }, resolve),
  );
  if (!failure || !send(pid, 0)) return;
  const table = processTable();
  const from = table.find((each) => each.pid === pid)?.created ?? 0;
  await endAll([pid, ...descendantsOf([{ pid, from, until: Infinity }], table)]);
}

/** Ends what the roots, which have themselves ended, left running. */
export const endDescendants = (roots: readonly Root[]): Promise<void> =>
  endAll(roots.length === 0 ? [] : descendantsOf(roots, processTable()));

async function endAll(pids: readonly number[]): Promise<void> {
  for (const pid of pids) send(pid, 'SIGKILL');
  await waitOutGrace(undefined, () => !pids.some((pid) => send(pid, 0)));
}
