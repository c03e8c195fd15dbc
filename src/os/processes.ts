import { readdirSync, readFileSync } from 'node:fs';
import { errorCode } from '../base/system-errors.ts';
import { politeSignal, waitOutGrace } from './interrupt.ts';

/** A living process. Zombies are not. */
export interface ProcessInfo {
  readonly pid: number;
  readonly parent: number;
  readonly group: number;
  /** When it started. With the id, that tells it from a later process that is given the same id. */
  readonly started: string;
}

const hasProc = process.platform === 'linux';

function readProc(pid: number, file: string): string | undefined {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'latin1');
  } catch {
    return undefined;
  }
}

function askPs(selection: readonly string[]): ProcessInfo[] {
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  const options = { encoding: 'utf8', env: { ...process.env, LC_ALL: 'C', TZ: 'UTC' } } as const;
  const { stdout } = spawnSync('ps', [...selection, '-o', 'pid=,ppid=,pgid=,stat=,lstart='], options);
  return (stdout ?? '').split('\n').flatMap((line) => {
    const [pid, parent, group, state, ...started] = line.trim().split(/\s+/);
    if (!state || state.startsWith('Z')) return [];
    return {
      pid: Number(pid),
      parent: Number(parent),
      group: Number(group),
      started: started.join('').replaceAll(':', ''),
    };
  });
}

export function processInfo(pid: number): ProcessInfo | undefined {
  if (process.platform === 'win32') return send(pid, 0) ? { pid, parent: 0, group: 0, started: '0' } : undefined;
  if (!hasProc) return askPs(['-p', String(pid)])[0];
  const stat = readProc(pid, 'stat');
  // The fields follow the program's name, which may itself hold spaces and parentheses.
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  if (!fields || fields[0] === 'Z' || fields[0] === 'X') return undefined;
  return { pid, parent: Number(fields[1]), group: Number(fields[2]), started: fields[19] ?? '' };
}

export function allProcesses(): ProcessInfo[] {
  if (!hasProc) return askPs(['-A']);
  return readdirSync('/proc').flatMap((name) => (/^\d+$/.test(name) ? (processInfo(Number(name)) ?? []) : []));
}

/** Whether the process was started with this variable. Only Linux can say. */
export function hasVariable(pid: number, name: string, value: string): boolean {
  return hasProc && `\0${readProc(pid, 'environ')}`.includes(`\0${name}=${value}\0`);
}

/** Signals a process, or with a negative id a group, and says whether it was there. */
export function send(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch (error) {
    return errorCode(error) === 'EPERM';
  }
}

/** The processes that `isRoot` picks, with all their descendants, even those in groups of their own. */
export function familyOf(isRoot: (info: ProcessInfo) => boolean): ProcessInfo[] {
  const all = allProcesses().filter((info) => info.pid !== process.pid);
  const family = new Set(all.filter(isRoot));
  for (const member of family) for (const info of all) if (info.parent === member.pid) family.add(info);
  return [...family];
}

/** Ends a process, its group if it leads one, and their descendants: politely, then by force. */
export function endTree(pid: number, reason: unknown): Promise<void> {
  if (process.platform !== 'win32') return endFamily((info) => info.pid === pid || info.group === pid, reason);
  process.getBuiltinModule('node:child_process').spawnSync('taskkill', ['/pid', String(pid), '/t', '/f']);
  return Promise.resolve();
}

/** Settles once none of the family is left, so that its ports and files are free. */
export async function endFamily(isRoot: (info: ProcessInfo) => boolean, reason: unknown): Promise<void> {
  let family = familyOf(isRoot);
  const isKnown = (info: ProcessInfo): boolean =>
    family.some((member) => member.pid === info.pid && member.started === info.started);
  const gone = (): boolean => {
    if (family.some((member) => processInfo(member.pid)?.started === member.started)) return false;
    // One may have been forked while the others were being signalled.
    family = familyOf(isRoot);
    for (const { pid } of family) send(pid, politeSignal(reason));
    return family.length === 0;
  };
  for (const { pid } of family) send(pid, politeSignal(reason));
  if (family.length === 0 || (await waitOutGrace(reason, gone))) return;
  await waitOutGrace(undefined, () => {
    family = familyOf((info) => isRoot(info) || isKnown(info));
    for (const { pid } of family) send(pid, 'SIGKILL');
    return family.length === 0;
  });
}
