import { join } from '../paths.ts';
import { runUtility } from '../spawn.ts';

/** A row of Windows' process table. `parent` stays after the parent has ended, and its id may have been reused. */
export interface WindowsProcess {
  readonly pid: number;
  readonly parent: number;
  /** In milliseconds since 1970. Undefined where the system does not tell. */
  readonly created: number | undefined;
}

export const systemRoot = (): string => process.env.SystemRoot ?? 'C:/Windows';

/** One of Windows' own programs, by its full path: a bare name would be looked for in the working directory first. */
export const systemProgram = (name: string): string => join(systemRoot(), 'System32', name);

const QUERY = [
  "'CreationDate ParentProcessId ProcessId'",
  "Get-CimInstance Win32_Process | Where-Object CreationDate | ForEach-Object { '{0} {1} {2}' -f " +
    "$_.CreationDate.ToUniversalTime().ToString('o'), $_.ParentProcessId, $_.ProcessId }",
].join('; ');

/** Windows 11 may lack wmic, and PowerShell may be forbidden. Wine has only a wmic that knows no creation times. */
const SOURCES = [
  ['WindowsPowerShell/v1.0/powershell.exe', '-NoProfile', '-NonInteractive', '-Command', QUERY],
  ['wbem/wmic.exe', 'process', 'get', 'CreationDate,ParentProcessId,ProcessId'],
  ['wbem/wmic.exe', 'process', 'get', 'ParentProcessId,ProcessId'],
] as const;

/** All processes, or none if they cannot be listed. It takes up to a second, so an ordinary build never asks. */
export function processTable(): WindowsProcess[] {
  for (const [program, ...args] of SOURCES) {
    const { stdout } = runUtility(systemProgram(program), args, { windowsHide: true, timeout: 20_000 });
    const table = parseProcessTable(stdout ?? '');
    if (table.length > 0) return table;
  }
  return [];
}

/** Each source ends a row with the two ids. wmic may write UTF-16, whose zero bytes are dropped. */
export function parseProcessTable(text: string): WindowsProcess[] {
  const rows = text.replaceAll('\0', '').matchAll(/^(?:(\S{20,}))? *(\d+) +(\d+)\s*$/gm);
  return [...rows].map(([, date, parent, pid]) => ({
    pid: Number(pid),
    parent: Number(parent),
    created: date === undefined ? undefined : parseDate(date),
  }));
}

/** Takes an ISO date, or wmic's `20260102030405.678000+060`, which ends in the minutes east of UTC. */
function parseDate(text: string): number {
  const [, local, offset] = /^(\d{14}\.\d{3})\d*([+-]\d+)$/.exec(text) ?? [];
  if (local === undefined) return Date.parse(text);
  return Date.parse(local.replace(/^(....)(..)(..)(..)(..)(.*)/, '$1-$2-$3T$4:$5:$6Z')) - Number(offset) * 60_000;
}

/** A process that was started at `from` or later, and had its id until `until`. */
export interface Root {
  readonly pid: number;
  readonly from: number;
  readonly until: number;
}

/** The ids of the descendants. A child that is older than its parent belongs to an earlier process with that id. */
export function descendantsOf(roots: readonly Root[], table: readonly WindowsProcess[]): number[] {
  const family = new Map(roots.map((root) => [root.pid, root]));
  for (const { pid: id, from, until } of family.values()) {
    for (const { pid, parent, created = from } of table) {
      if (parent === id && created >= from && created <= until && !family.has(pid))
        family.set(pid, { pid, from: created, until: Infinity });
    }
  }
  return [...family.keys()].slice(roots.length);
}

const createdAt = new Map<string, number>();

/** Whether the living process with this id is the one that had it at `time`. In doubt it is. */
export function wasRunningAt(pid: number, time: number): boolean {
  const key = `${pid} ${time}`;
  if (!createdAt.has(key)) createdAt.set(key, processTable().find((each) => each.pid === pid)?.created ?? 0);
  return (createdAt.get(key) as number) <= time;
}
