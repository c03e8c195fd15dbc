import { readlinkSync } from 'node:fs';
import { checksumText } from '../disk/checksum.ts';
import { tryLstat } from '../disk/operations.ts';
import { processInfo } from '../machine/local/processes.ts';

/** How often a build shows that it is alive, for those on other hosts, who cannot ask the system. */
export const HEARTBEAT_MS = 5000;
const SILENCE_MS = 12 * HEARTBEAT_MS;

/** A build that has files in `.tsbuild/live`, as their names tell: `<pid>-<start time>-<host>-<serial>`. */
export interface Owner {
  readonly name: string;
  readonly pid: number;
  readonly started: string;
  /** Whether its process id means the same here. */
  readonly local: boolean;
}

let host: string | undefined;

function hostId(): string {
  if (host !== undefined) return host;
  let namespace = '';
  try {
    namespace = readlinkSync('/proc/self/ns/pid');
  } catch {
    // Only Linux has several sets of process ids on one host.
  }
  host = (checksumText(process.getBuiltinModule('node:os').hostname() + namespace) >>> 0).toString(36);
  return host;
}

export function newOwnerName(): string {
  const serial = Math.random().toString(36).slice(2, 8);
  return `${process.pid}-${processInfo(process.pid)?.started ?? 0}-${hostId()}-${serial}`;
}

export function parseOwner(fileName: string): Owner | undefined {
  const [, name, pid, started = '', hostOfOwner] = /^((\d+)-(\w+)-(\w+)-\w+)(?:\.lock)?$/.exec(fileName) ?? [];
  return name === undefined ? undefined : { name, pid: Number(pid), started, local: hostOfOwner === hostId() };
}

/** `path` is the owner's file, which its heartbeat touches. */
export function isAlive(owner: Owner, path: string): boolean {
  if (owner.local) return processInfo(owner.pid)?.started === owner.started;
  return Date.now() - (tryLstat(path)?.mtimeMs ?? 0) < SILENCE_MS;
}

/** Whether this process descends from the owner, as when a step calls tsbuild. */
export function isAncestor(owner: Owner): boolean {
  if (!owner.local) return false;
  for (let pid = process.ppid; pid > 0; pid = processInfo(pid)?.parent ?? 0) if (pid === owner.pid) return true;
  return false;
}
