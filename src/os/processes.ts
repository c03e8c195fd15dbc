import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { politeSignal, waitOutGrace } from './interrupt.ts';
import { IS_LINUX, IS_POSIX } from './platform.ts';
import { send } from './signals.ts';
import { runUtility, systemPath } from './spawn.ts';
import { endWindowsTree } from './windows/end-tree.ts';
import { wasRunningAt } from './windows/process-table.ts';

/** A running process. Zombies do not count. */
export interface ProcessInfo {
  readonly pid: number;
  readonly parent: number;
  readonly group: number;
  /** The start time, which tells the process from a later one with the same id. On Windows, any time in its life. */
  readonly started: string;
}

/** Reads a file under /proc, which only Linux has. */
export function readProc(path: string): string | undefined {
  try {
    return IS_LINUX ? readFileSync(`/proc/${path}`, 'latin1') : undefined;
  } catch {
    return undefined;
  }
}

/** The fields of a process's `stat` file after the program's name, which may itself hold spaces and parentheses. */
export function statFields(pid: number | 'self'): string[] | undefined {
  const stat = readProc(`${pid}/stat`);
  return stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
}

function runPs(selection: readonly string[]): ProcessInfo[] {
  const env = { ...process.env, LC_ALL: 'C', TZ: 'UTC', PATH: systemPath() };
  // One option for each column, since a `ps` may take all that follows a `=` for the heading.
  const columns = ['pid', 'ppid', 'pgid', 'stat', 'lstart'].flatMap((column) => ['-o', `${column}=`]);
  const { stdout } = runUtility('ps', [...selection, ...columns], { env });
  return (stdout ?? '').split('\n').flatMap((line) => {
    const [pid, parent, group, state, ...started] = line.trim().split(/\s+/);
    if (!state || state.startsWith('Z')) return [];
    return {
      pid: Number(pid),
      parent: Number(parent),
      group: Number(group),
      started: String(Date.parse(`${started.join(' ')} UTC`)),
    };
  });
}

export function processInfo(pid: number): ProcessInfo | undefined {
  if (!IS_POSIX) return send(pid, 0) ? { pid, parent: 0, group: 0, started: String(Date.now()) } : undefined;
  if (!IS_LINUX) return runPs(['-p', String(pid)])[0];
  const fields = statFields(pid);
  if (!fields || fields[0] === 'Z' || fields[0] === 'X') return undefined;
  return { pid, parent: Number(fields[1]), group: Number(fields[2]), started: fields[19] ?? '' };
}

/** Marks a time at which a process was running, which need not be its start. */
const RAN_AT = 'at';
/** `ps` gives whole seconds, and may round either way. */
const PS_ERROR_MS = 1000;

/** As `processInfo(pid).started`, but this process starts no `ps` to ask about itself, which would slow every build. */
export function startOf(pid: number): string | undefined {
  return IS_POSIX && !IS_LINUX && pid === process.pid ? `${RAN_AT}${Date.now()}` : processInfo(pid)?.started;
}

/** Whether the process of which `startOf` once gave this time is still running. */
export function isStillRunning(pid: number, started: string): boolean {
  // A later process with the same id has started after that time.
  if (started.startsWith(RAN_AT))
    return Number(processInfo(pid)?.started) <= Number(started.slice(RAN_AT.length)) + PS_ERROR_MS;
  if (IS_POSIX) return processInfo(pid)?.started === started;
  return send(pid, 0) && wasRunningAt(pid, Number(started)) && send(pid, 0);
}

/** None on Windows, which has no process groups to find orphans by. There the watchdog ends them. */
export function allProcesses(): ProcessInfo[] {
  if (!IS_POSIX) return [];
  if (!IS_LINUX) return runPs(['-A']);
  return readdirSync('/proc').flatMap((name) => (/^\d+$/.test(name) ? (processInfo(Number(name)) ?? []) : []));
}

/** Text that is equal for two processes only if a process id means the same to both. */
export function hostIdentity(): string {
  const hostname = process.getBuiltinModule('node:os').hostname();
  try {
    return IS_LINUX ? hostname + readlinkSync('/proc/self/ns/pid') : hostname;
  } catch {
    return hostname;
  }
}

/** Text that changes with each boot, on a system that counts start times from the boot. */
export const bootIdentity = (): string | undefined => readProc('sys/kernel/random/boot_id');

/** Whether the process was started with this variable. Only Linux can say. */
export function hasVariable(pid: number, name: string, value: string): boolean {
  return `\0${readProc(`${pid}/environ`)}`.includes(`\0${name}=${value}\0`);
}

/** The processes that `isRoot` picks, with all their descendants, even those in groups of their own. */
export function familyOf(isRoot: (info: ProcessInfo) => boolean): ProcessInfo[] {
  const all = allProcesses().filter((info) => info.pid !== process.pid);
  const family = new Set(all.filter(isRoot));
  for (const member of family) for (const info of all) if (info.parent === member.pid) family.add(info);
  return [...family];
}

const isAmong = (family: readonly ProcessInfo[], { pid, started }: ProcessInfo): boolean =>
  family.some((member) => member.pid === pid && member.started === started);

/** Ends a process, its group if it leads one, and their descendants, by force after the grace period. */
export function endTree(pid: number, reason: unknown): Promise<void> {
  return IS_POSIX ? endFamily((info) => info.pid === pid || info.group === pid, reason) : endWindowsTree(pid);
}

/** Ends the processes that `familyOf` finds. It settles once all are gone, so that their ports and files are free. */
export async function endFamily(isRoot: (info: ProcessInfo) => boolean, reason: unknown): Promise<void> {
  let family = familyOf(isRoot);
  const gone = (): boolean => {
    if (family.some((member) => processInfo(member.pid)?.started === member.started)) return false;
    // The search is repeated, since a process may have been forked while the others were being signalled.
    family = familyOf(isRoot);
    for (const { pid } of family) send(pid, politeSignal(reason));
    return family.length === 0;
  };
  for (const { pid } of family) send(pid, politeSignal(reason));
  if (family.length === 0 || (await waitOutGrace(reason, gone))) return;
  await waitOutGrace(undefined, () => {
    family = familyOf((info) => isRoot(info) || isAmong(family, info));
    for (const { pid } of family) send(pid, 'SIGKILL');
    return family.length === 0;
  });
}

/**
 * Ends a command that has the real terminal. After Ctrl-C it first gets time to end by itself, since it has had the
 * signal already, and many programs skip their clean-up on a second one.
 */
export async function endForeground(pid: number, reason: unknown): Promise<void> {
  const { isatty } = process.getBuiltinModule('node:tty');
  const byKeyboard = politeSignal(reason) === 'SIGINT' && [0, 1, 2].some(isatty);
  if (!byKeyboard) return endTree(pid, reason);
  // The descendants are listed now, since the command leads no group by which to find them after it has ended.
  const family = familyOf((info) => info.pid === pid);
  await waitOutGrace(reason, () => processInfo(pid) === undefined);
  await (IS_POSIX ? endFamily((info) => isAmong(family, info), reason) : endWindowsTree(pid));
}
