import { isatty } from 'node:tty';
import { politeSignal, waitOutGrace } from './interrupt.ts';
import { endFamily, endTree, familyOf, type ProcessInfo, processInfo } from './processes.ts';

/**
 * Ends a command that has the real terminal. Ctrl-C has reached it already, and many programs take a second one
 * as an order to drop everything, so it first gets time to end by itself.
 */
export async function endForeground(pid: number, reason: unknown): Promise<void> {
  const byKeyboard = politeSignal(reason) === 'SIGINT' && process.platform !== 'win32' && [0, 1, 2].some(isatty);
  if (!byKeyboard) return endTree(pid, reason);
  // It leads no group, so nothing would tie its children to it once it has gone.
  const family = familyOf((info) => info.pid === pid);
  const isKin = (info: ProcessInfo): boolean =>
    family.some((member) => member.pid === info.pid && member.started === info.started);
  await waitOutGrace(reason, () => processInfo(pid) === undefined);
  await endFamily(isKin, reason);
}
