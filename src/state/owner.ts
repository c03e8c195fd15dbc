import { utimesSync } from 'node:fs';
import { checksumText } from '../base/checksum.ts';
import { tryLstat, tryStat } from '../fs/operations.ts';
import { RUN_MARKER } from '../machine/machine.ts';
import { bootIdentity, hostIdentity, isStillRunning, processInfo, startOf } from '../os/processes.ts';

/** How often a build touches its file, so that builds on other hosts can tell that it is alive. */
export const HEARTBEAT_MS = 1000;
const HEARTBEAT_TIMEOUT_MS = 60_000;

/** A build that has files in `.tsbuild/live`. They are named `<pid>-<birth>-<host>-<root>-<serial>`. */
export interface Owner {
  readonly name: string;
  readonly pid: number;
  readonly born: string;
  /** Whether the build runs on this host, so that its process id can be looked up. */
  readonly local: boolean;
  /** Whether the build runs in another root, of which this one is a copy. */
  readonly copied: boolean;
}

const shortHash = (text: string): string => (checksumText(text) >>> 0).toString(36);

let host: string | undefined;
let boot: string | undefined;

function hostId(): string {
  host ??= shortHash(hostIdentity());
  return host;
}

/** The start time of a running process, which tells it from every other process that had or will have its id. */
export function birthOf(pid: number): string | undefined {
  const started = startOf(pid);
  return started === undefined ? undefined : `${started}_${bootId()}`;
}

/** Whether the process of which `birthOf` gave `born` is still running. */
export function isStillThere({ pid, born }: { readonly pid: number; readonly born: string }): boolean {
  const [started = '', bootThen] = born.split('_');
  return bootThen === bootId() && isStillRunning(pid, started);
}

function bootId(): string {
  if (boot === undefined) {
    const identity = bootIdentity();
    boot = identity === undefined ? '' : shortHash(identity);
  }
  return boot;
}

/** Hashes the root's path and inode. A moved root keeps the inode, a restored one the path, and a copy neither. */
function rootHashes(root: string): string[] {
  const stats = tryStat(root);
  return [shortHash(root), shortHash(`${stats?.dev} ${stats?.ino}`)];
}

export function newOwnerName(root: string): string {
  const serial = Math.random().toString(36).slice(2, 8);
  return `${process.pid}-${birthOf(process.pid) ?? 0}-${hostId()}-${rootHashes(root).join('_')}-${serial}`;
}

export function parseOwner(fileName: string, root: string): Owner | undefined {
  const [, name, pid, born = '', ownerHost, hashes = ''] =
    /^((\d+)-(\w+)-(\w+)-(\w+)-\w+)(?:\.lock)?$/.exec(fileName) ?? [];
  if (name === undefined) return undefined;
  const local = ownerHost === hostId();
  // Only a local owner is compared, since another host may see a different path and inode.
  const copied = local && !rootHashes(root).some((hash) => hashes.split('_').includes(hash));
  return { name, pid: Number(pid), born, local, copied };
}

/** The heartbeat: touches one of this process's files in `.tsbuild/live`, if it is there. */
export function showAlive(path: string): void {
  try {
    utimesSync(path, new Date(), new Date());
  } catch {
    // The file is gone, so no other build can mistake it for an abandoned one.
  }
}

/** `path` is the owner's file, which its heartbeat touches. */
export function isAlive(owner: Owner, path: string): boolean {
  if (owner.local) return !owner.copied && isStillThere(owner);
  return Date.now() - (tryLstat(path)?.mtimeMs ?? 0) < HEARTBEAT_TIMEOUT_MS;
}

/** Whether this process descends from the owner, as when a step calls tsbuild. */
export function isAncestor(owner: Owner): boolean {
  if (process.env[RUN_MARKER] === owner.name) return true;
  if (!owner.local) return false;
  for (let pid = process.ppid; pid > 0; pid = processInfo(pid)?.parent ?? 0) if (pid === owner.pid) return true;
  return false;
}
