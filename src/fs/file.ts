import { constants, readlinkSync } from 'node:fs';
import { CLOCK_TICK_MS } from '../os/platform.ts';
import { digestText, hashFile, hashFileSync, SAMPLE_ABOVE, shorten } from './digest.ts';
import { tryLstat, tryStat } from './operations.ts';

const { S_IFMT, S_IFREG, S_IFDIR, S_IFLNK } = constants;

/** Sizes that stand for what has no size. */
export const MISSING = -1;
export const FOLDER = -2;
/** A device, a socket or a named pipe: never read. */
export const SPECIAL = -3;
/** A symbolic link that a step made, taken as itself. */
export const LINK = -4;

/** The digest of a file that has not been read yet. */
export const NOT_HASHED = 0;
/** The digest of what is not a regular file, or cannot be read. */
export const NO_CONTENT = 1;

/** What a record keeps of a file. */
export interface ContentStamp {
  readonly mtime: number;
  readonly size: number;
  /**
   * The ctime and inode in one number. While it is equal the content surely is; when it differs
   * (a copy, a swap) the digest decides. 0 if the file was so fresh that another write might not show.
   */
  readonly identity: number;
  readonly digest: number;
}

/** How far a file system's clock can lag behind ours. Some keep whole seconds only. */
export function clockTick(ctime: number): number {
  return ctime % 1000 === 0 ? COARSE_TICK : FINE_TICK;
}
const COARSE_TICK = 2000;
export const FINE_TICK = CLOCK_TICK_MS;

const EXECUTABLE = 1;
const SYMLINK = 2;
const FRESH = 4;
const SEEN = 8;
const ASSUMED_GONE = 16;
/** Unlike the other flags, this one outlasts `invalidate`. */
const NEVER_SAMPLED = 32;

let holdsStats = false;

/** Runs `work` with no file stat'ed a second time, so that all of it rests on the stats that the files are left with. */
export function withHeldStats<Value>(work: () => Value): Value {
  holdsStats = true;
  try {
    return work();
  } finally {
    holdsStats = false;
  }
}

/** One file, and what this build has seen of it. It is asked for once, until `forget`. */
export class File<Producer = unknown> implements ContentStamp {
  mtime = 0;
  size = MISSING;
  ctime = 0;
  inode = 0;
  digest = NOT_HASHED;
  /** The task that declares it as an output. */
  producer: Producer | undefined;
  /** The task that wrote it, which also covers what lies in an output directory. */
  writer: Producer | undefined;
  /** The script names it as an input. */
  named = false;
  private flags = 0;

  constructor(
    /** Relative to the root, with `/`; absolute if it is outside and was spelt so. Only `FileTable` respells it. */
    public name: string,
    private readonly base: string,
    /** The key of the folder that holds it. All files of a folder share the one string, which makes it quick to look up. */
    readonly folder: string,
  ) {}

  // V8 would otherwise lay out all the files of a graph for small integers, and redo each one as it is stat'ed.
  static {
    Object.assign(new File('', '', ''), { mtime: 0.5, size: 0.5, ctime: 0.5, inode: 0.5, digest: 0.5 });
  }

  /** The absolute path. Not kept: there may be a million files. */
  get path(): string {
    return this.base + this.name;
  }

  get isRacy(): boolean {
    return (this.flags & FRESH) !== 0;
  }

  get identity(): number {
    return this.isRacy ? 0 : this.settledIdentity;
  }

  /** The identity whatever the file's age, for outputs, which are always fresh when they are recorded. */
  get settledIdentity(): number {
    return this.size < 0 ? 1 : this.ctime + (this.inode % 0x100000) * 1000003.7;
  }

  get seen(): boolean {
    return (this.flags & SEEN) !== 0;
  }

  get assumedGone(): boolean {
    return (this.flags & ASSUMED_GONE) !== 0;
  }

  get executable(): boolean {
    return (this.flags & EXECUTABLE) !== 0;
  }

  get symlink(): boolean {
    return (this.flags & SYMLINK) !== 0;
  }

  /** Whether anything is there, be it a link that leads nowhere. */
  get exists(): boolean {
    return this.stat().size !== MISSING || this.symlink;
  }

  /** A folder, and not a link to one. */
  get realFolder(): boolean {
    return this.stat().size === FOLDER && !this.symlink;
  }

  get generated(): boolean {
    return this.producer !== undefined || this.writer !== undefined;
  }

  /** Whether the digest covers only samples of the content. */
  get isSampled(): boolean {
    return this.size > SAMPLE_ABOVE && !this.generated && !(this.flags & NEVER_SAMPLED);
  }

  /** Has the digest cover the whole content from now on, however large the file is. */
  neverSample(): this {
    if (this.isSampled) this.digest = NOT_HASHED;
    this.flags |= NEVER_SAMPLED;
    return this;
  }

  /** Stats the file, through a link, unless that was done already. */
  stat(): this {
    if (this.flags & SEEN) return this;
    let stats = tryLstat(this.path);
    this.flags = SEEN | (this.flags & NEVER_SAMPLED);
    if (stats && (stats.mode & S_IFMT) === S_IFLNK) {
      this.flags |= SYMLINK;
      stats = tryStat(this.path);
    }
    if (stats && (stats.mode & S_IFMT) === S_IFREG) {
      this.mtime = stats.mtimeMs;
      this.size = stats.size;
      this.ctime = stats.ctimeMs;
      this.inode = stats.ino;
      if (stats.mode & 0o100) this.flags |= EXECUTABLE;
      const age = Date.now() - this.ctime;
      // Nearly every file is old, and the first test spares it the division in `clockTick`.
      if (age < 2 * COARSE_TICK && age < 2 * clockTick(this.ctime)) this.flags |= FRESH;
    } else {
      this.mtime = this.ctime = this.inode = 0;
      this.size = !stats ? MISSING : (stats.mode & S_IFMT) === S_IFDIR ? FOLDER : SPECIAL;
    }
    return this;
  }

  invalidate(): this {
    if (holdsStats) return this;
    this.flags &= NEVER_SAMPLED;
    this.digest = NOT_HASHED;
    return this;
  }

  /** For a dry run: from here on, as if it had been removed. */
  assumeGone(): void {
    this.flags = SEEN | ASSUMED_GONE;
    this.size = MISSING;
  }

  /** Stats the file again, and says whether it differs from what was seen before. */
  restat(): boolean {
    if (!this.seen) {
      this.stat();
      return true;
    }
    const { mtime, size, digest, symlink } = this;
    const identity = this.generated ? this.settledIdentity : this.identity;
    this.invalidate().stat();
    if (this.mtime !== mtime || this.size !== size || this.symlink !== symlink) return true;
    if (identity !== 0 && this.settledIdentity === identity) {
      this.digest = digest;
      return false;
    }
    return digest === NOT_HASHED || this.hash() !== digest;
  }

  /** The digest of the content and the executable bit. */
  hash(): number {
    if (this.digest !== NOT_HASHED) return this.digest;
    if (this.stat().size < 0) return NO_CONTENT;
    try {
      this.digest = shorten(hashFileSync(this.path, this.isSampled ? this.size : undefined), this.executable);
    } catch {
      // Unreadable or just gone: if that matters, the step itself says so.
      this.digest = NO_CONTENT;
    }
    return this.digest;
  }

  /** As `hash`, but a large file is read without blocking the event loop. */
  async hashInBackground(): Promise<void> {
    const { size, settledIdentity } = this.stat();
    if (this.digest !== NOT_HASHED || size < 0 || this.isSampled) return void this.hash();
    const hex = await hashFile(this.path, size).catch(() => undefined);
    // The file may have changed, and been looked at again, while it was read.
    if (this.stat().settledIdentity === settledIdentity)
      this.digest ||= hex ? shorten(hex, this.executable) : NO_CONTENT;
  }

  /** The file as an input. */
  stamp(): ContentStamp {
    const digest = this.hash();
    return { mtime: this.mtime, size: this.size, identity: this.identity, digest };
  }

  /** The file as an output, where a link counts as itself and not as its target. */
  outputStamp(): ContentStamp {
    if (this.stat().symlink) return { mtime: 0, size: LINK, identity: 1, digest: this.linkDigest() };
    return { mtime: this.mtime, size: this.size, identity: this.settledIdentity, digest: this.hash() };
  }

  linkDigest(): number {
    return shorten(digestText(readlinkSync(this.path)));
  }
}

/** The longest that `hashAll` keeps the event loop to itself, in milliseconds. */
const LONGEST_TURN = 20;

/** Works out the digests of files, and lets other steps' events through meanwhile. */
export async function hashAll(files: Iterable<File>): Promise<void> {
  let turnEnd = Date.now() + LONGEST_TURN;
  for (const file of files) {
    if (file.digest === NOT_HASHED) await file.hashInBackground();
    if (Date.now() < turnEnd) continue;
    await new Promise((resolve) => setImmediate(resolve));
    turnEnd = Date.now() + LONGEST_TURN;
  }
}
