import type { Stats } from 'node:fs';
import { tryLstat } from './operations.ts';

/** What a build needs of a stat. */
export type BriefStats = Pick<Stats, 'mode' | 'ino' | 'size' | 'mtimeMs' | 'ctimeMs'>;

interface Binding {
  lstat(path: string, bigint: false, request: undefined, throws: false): Float64Array | undefined;
}

/** Where the binding puts each field. A time takes two places: seconds, then nanoseconds. */
const [MODE, INODE, SIZE, MTIME, CTIME] = [1, 7, 8, 12, 14];

/**
 * Node 20 wraps each stat in an object with four `Date`s, which costs nearly as much as the system call, while its
 * binding fills one array. Later versions make the dates on demand, and may change the binding, so they go without.
 */
function findBinding(): Binding | undefined {
  const { binding, permission } = process as { binding?(name: 'fs'): Binding; permission?: unknown };
  // Under --pending-deprecation the function is wrapped in another, which warns.
  if (!process.version.startsWith('v20.') || process.platform === 'win32' || binding?.name !== 'binding')
    return undefined;
  return permission ? undefined : binding('fs');
}

const binding = findBinding();
const shared: BriefStats = { mode: 0, ino: 0, size: 0, mtimeMs: 0, ctimeMs: 0 };

/** The working directory with a final slash, until a script changes it. */
let here: string | undefined;

/**
 * Spares the system the walk to the working directory, for each file in it. Not for a process that may outlive
 * that folder: it would go on looking into the old one, after another has taken its name.
 */
export function statFromHere(): void {
  const { chdir } = process;
  here = `${process.cwd()}/`;
  process.chdir = (folder) => {
    here = undefined;
    chdir(folder);
  };
}

/** As `tryLstat(base + name)`, but the next call may overwrite the answer. */
export function quickLstat(base: string, name: string): BriefStats | undefined {
  const path = base === here ? name : base + name;
  if (!binding) return tryLstat(path);
  let fields: Float64Array | undefined;
  try {
    fields = binding.lstat(path, false, undefined, false);
  } catch {
    // The ordinary way knows which errors mean that nothing is there.
    return tryLstat(path);
  }
  if (!fields) return undefined;
  shared.mode = fields[MODE] as number;
  shared.ino = fields[INODE] as number;
  shared.size = fields[SIZE] as number;
  shared.mtimeMs = (fields[MTIME] as number) * 1e3 + (fields[MTIME + 1] as number) / 1e6;
  shared.ctimeMs = (fields[CTIME] as number) * 1e3 + (fields[CTIME + 1] as number) / 1e6;
  return shared;
}
