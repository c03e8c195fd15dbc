import { readlinkSync } from 'node:fs';
import { clockTick } from '../fs/file.ts';
import { tryLstat } from '../fs/operations.ts';
import { headOf } from '../machines/local/program.ts';
import { basename, dirname, join } from '../os/paths.ts';
import type { Access } from './strace-log.ts';
import type { AccessSink } from './tracer.ts';

const LONGEST_LINK_CHAIN = 40;
/** What these hold differs for each process, so tsbuild cannot look there on a command's behalf. */
const PER_PROCESS = /^\/(?:proc|dev\/fd|dev\/std(?:in|out|err))(?:\/|$)/;

/** What the commands of a step did at one path. With none of these set, they only saw that something is there. */
export interface Observation {
  /** They read it before they changed it, if they did. */
  read?: boolean;
  listed?: boolean;
  missed?: boolean;
  /** They wrote, moved, made or removed it. */
  changed?: boolean;
  /** It is a symbolic link. Where it leads is an observation of its own. */
  link?: boolean;
}

/** What the commands of one step did under the root, and where its links lead. Paths are absolute, with no link above them. */
export class Observations implements AccessSink {
  /** False if the tracer failed for some command. */
  whole = true;
  private readonly all = new Map<string, Observation>();
  /** The root, and the places outside it that links inside it lead to. */
  private readonly scopes: Set<string>;
  /** For each path that was resolved in the current command: where it leads. */
  private readonly resolved = new Map<string, string>();
  private readonly since = Date.now();

  constructor(private readonly root: string) {
    this.scopes = new Set([root]);
  }

  add(accesses: Iterable<Access>, whole: boolean): void {
    this.whole &&= whole;
    this.resolved.clear();
    for (const { kind, path, real, follows, executed } of accesses) {
      const place = PER_PROCESS.test(path) ? real : this.resolve(path, follows);
      if (place === undefined) continue;
      this.note(place, kind);
      // A link on the way has changed or gone since. A file that is gone has a suffix in the log.
      if (real?.startsWith('/') && real !== place && !real.endsWith(' (deleted)')) this.note(real, kind);
      // The kernel opens a script's interpreter by itself.
      const interpreter = executed && kind === 'read' && /^#![ \t]*(\/\S+)/.exec(headOf(place))?.[1];
      if (interpreter) this.note(this.resolve(interpreter, true), 'read');
    }
  }

  *[Symbol.iterator](): Generator<[path: string, Observation]> {
    for (const entry of this.all) if (this.isInScope(entry[0])) yield entry;
  }

  /** Whether the commands changed the path, or made or moved a folder above it. */
  isOwn(path: string): boolean {
    return someAbove(path, (place) => this.all.get(place)?.changed === true);
  }

  /** Whether the commands changed an entry of the folder. */
  changedIn(folder: string): boolean {
    for (const [path, { changed }] of this.all) if (changed && dirname(path) === folder) return true;
    return false;
  }

  private note(path: string, kind: Access['kind']): void {
    const seen = this.at(path);
    if (kind === 'write' || kind === 'alter') seen.changed = true;
    else if (kind === 'list') seen.listed = true;
    else if (kind === 'miss') seen.missed = true;
    else if (kind !== 'look') seen.read ||= !seen.changed;
    if (kind === 'update') seen.changed ||= this.hasChanged(path);
  }

  private at(path: string): Observation {
    const seen = this.all.get(path) ?? {};
    this.all.set(path, seen);
    return seen;
  }

  /** Follows a path as the system does, and notes each link on the way. */
  private resolve(path: string, follows: boolean, hops = 0): string {
    if (path === '/') return path;
    let real = follows ? this.resolved.get(path) : undefined;
    if (real !== undefined) return real;
    const [folder, name] = [this.resolve(dirname(path), true, hops), basename(path)];
    // There is no way up from a folder that does not exist.
    real = name === '..' && !lstatOf(folder) ? folder : join(folder, name);
    const target = hops < LONGEST_LINK_CHAIN && !PER_PROCESS.test(real) ? targetOf(real) : undefined;
    if (target !== undefined) {
      const link = real;
      this.at(link).link = true;
      if (!follows && !path.endsWith('/')) return link;
      real = this.resolve(target.startsWith('/') ? target : `${folder}/${target}`, true, hops + 1);
      const holdsRoot = someAbove(this.root, (place) => place === real);
      if (!holdsRoot && !PER_PROCESS.test(real) && this.isInScope(link)) this.scopes.add(real);
    }
    this.resolved.set(path, real);
    return real;
  }

  private isInScope(path: string): boolean {
    return someAbove(path, (place) => this.scopes.has(place));
  }

  private hasChanged(path: string): boolean {
    const changed = lstatOf(path)?.ctimeMs;
    return changed === undefined || changed + clockTick(changed) >= this.since;
  }
}

/** Whether the path or a folder above it passes the test. */
function someAbove(path: string, test: (place: string) => boolean): boolean {
  for (let place = path; !test(place); place = dirname(place)) if (place === dirname(place)) return false;
  return true;
}

/** Commands also look in folders that they may not enter. */
function lstatOf(path: string): ReturnType<typeof tryLstat> {
  try {
    return tryLstat(path);
  } catch {
    return undefined;
  }
}

function targetOf(path: string): string | undefined {
  try {
    return lstatOf(path)?.isSymbolicLink() ? readlinkSync(path) : undefined;
  } catch {
    // It has just gone.
    return undefined;
  }
}
