import { readFileSync, readlinkSync, utimesSync } from 'node:fs';
import { checksumText } from '../base/checksum.ts';
import { tryLstat, tryStat } from '../fs/operations.ts';
import { RUN_MARKER } from '../machine/machine.ts';
import { processInfo } from '../os/processes.ts';

/** How often a build shows that it is alive, for those on other hosts, who cannot ask the system. */
export const HEARTBEAT_MS = 1000;
const SILENCE_MS = 60_000;

/** A build that has files in `.tsbuild/live`, as their names tell: `<pid>-<birth>-<host>-<root>-<serial>`. */
export interface Owner {
  readonly name: string;
  readonly pid: number;
  readonly born: string;
  /** Whether its process id means the same here. */
  readonly local: boolean;
  /** It works in another root, of which this one is a copy. */
  readonly copied: boolean;
}

const shortly = (text: string): string => (checksumText(text) >>> 0).toString(36);

let host: string | undefined;
let boot: string | undefined;

function hostId(): string {
  if (host !== undefined) return host;
  let namespace = '';
  try {
    namespace = readlinkSync('/proc/self/ns/pid');
  } catch {
    // Only Linux has several sets of process ids on one host.
  }
  host = shortly(process.getBuiltinModule('node:os').hostname() + namespace);
  return host;
}

/** What tells a living process from every other that had or will have its id. Linux counts start times from the boot. */
export function birthOf(pid: number): string | undefined {
  try {
    boot ??= shortly(readFileSync('/proc/sys/kernel/random/boot_id', 'latin1'));
  } catch {
    boot = '';
  }
  const started = processInfo(pid)?.started;
  return started === undefined ? undefined : `${started}_${boot}`;
}

/** A root that was moved keeps its inode, and one that was put back from a copy its path. A copy has neither. */
function marksOf(root: string): string[] {
  const stats = tryStat(root);
  return [shortly(root), shortly(`${stats?.dev} ${stats?.ino}`)];
}

export function newOwnerName(root: string): string {
  const serial = Math.random().toString(36).slice(2, 8);
  return `${process.pid}-${birthOf(process.pid) ?? 0}-${hostId()}-${marksOf(root).join('_')}-${serial}`;
}

export function parseOwner(fileName: string, root: string): Owner | undefined {
  const [, name, pid, born = '', itsHost, marks = ''] =
    /^((\d+)-(\w+)-(\w+)-(\w+)-\w+)(?:\.lock)?$/.exec(fileName) ?? [];
  if (name === undefined) return undefined;
  const local = itsHost === hostId();
  // From another host, neither the path nor the inode need look the same.
  const copied = local && !marksOf(root).some((mark) => marks.split('_').includes(mark));
  return { name, pid: Number(pid), born, local, copied };
}

/** The heartbeat: touches one of this process's files in `.tsbuild/live`, if it is there. */
export function showAlive(path: string): void {
  try {
    utimesSync(path, new Date(), new Date());
  } catch {
    // Nobody can take what is not there for abandoned.
  }
}

/** `path` is the owner's file, which its heartbeat touches. */
export function isAlive(owner: Owner, path: string): boolean {
  if (owner.local) return !owner.copied && birthOf(owner.pid) === owner.born;
  return Date.now() - (tryLstat(path)?.mtimeMs ?? 0) < SILENCE_MS;
}

/** Whether this process descends from the owner, as when a step calls tsbuild. */
export function isAncestor(owner: Owner): boolean {
  if (process.env[RUN_MARKER] === owner.name) return true;
  if (!owner.local) return false;
  for (let pid = process.ppid; pid > 0; pid = processInfo(pid)?.parent ?? 0) if (pid === owner.pid) return true;
  return false;
}
