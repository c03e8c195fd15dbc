import { readlinkSync, type Stats } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { hashFile, SAMPLE_ABOVE, shorten } from '../fs/digest.ts';
import { type ContentStamp, clockTick, type File, FOLDER, MISSING, NO_CONTENT, NOT_HASHED } from '../fs/file.ts';
import { withoutRoot } from '../fs/file-table.ts';
import { entriesOf, tryLstat, tryStat } from '../fs/operations.ts';
import { resolve } from '../os/paths.ts';
import { digestOf, type Seen } from './entry.ts';

/** Group and others may write or not as each user's umask has it, which says nothing about the file. */
const MODE_BITS = 0o755;
/** The longest that reading keeps other steps' events waiting. */
const LONGEST_TURN_MS = 20;

/** What stands at a path, in full: the records' digests are too short to share, and some are only sampled. */
export interface Fingerprint {
  /** Equal wherever the content is: `<SHA-256> <mode>`, `folder`, `folder <SHA-256 of its names>` or `missing`. */
  readonly content: string;
  /** As `content`, and for a link with ` -> <its target as JSON>`. */
  readonly text: string;
  readonly digest: string | undefined;
  readonly stats: Stats | undefined;
}

/** A device or a pipe has no content to go by. */
export class NotAFile extends Error {}

/** Equal for as long as nobody writes to the file or folder. Undefined while a write might not yet show in it. */
export function settledState({ ino, size, mtimeMs, ctimeMs }: Stats): string | undefined {
  return Date.now() - ctimeMs < 2 * clockTick(ctimeMs) ? undefined : `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
}

/** Takes fingerprints, and reads each file once for as long as it stays the same. */
export class Fingerprints {
  private readonly known = new Map<string, { state: string; digest: Promise<string> }>();
  private readonly settled = new WeakMap<File, Fingerprint>();

  constructor(private readonly root: string) {}

  /** The fingerprint of an input as it was last stat'ed, if that is known. Hundreds of tasks may share it. */
  knownOf(file: File): Fingerprint | undefined {
    const known = this.settled.get(file);
    return known && isOfFile(known, file) ? known : undefined;
  }

  async ofInput(file: File): Promise<Fingerprint> {
    const known = this.knownOf(file);
    if (known) return known;
    const wasSettled = file.seen && !file.isRacy ? file.ctime : undefined;
    const print = await this.of(file.name);
    if (print.digest && file.ctime === wasSettled && print.text === print.content && isOfFile(print, file)) {
      this.settled.set(file, print);
      if (!file.isSampled) file.digest ||= shorten(print.digest, file.executable);
    }
    return print;
  }

  /** Takes the fingerprints of inputs that have yet to be read, so that one reading also gives the record its digest. */
  async readAhead(inputs: readonly File[]): Promise<void> {
    let turnEnd = Date.now() + LONGEST_TURN_MS;
    for (const file of inputs) {
      if (file.digest !== NOT_HASHED || file.size < 0 || file.isRacy || file.symlink) continue;
      await this.ofInput(file);
      if (Date.now() < turnEnd) continue;
      await nextTurn();
      turnEnd = Date.now() + LONGEST_TURN_MS;
    }
  }

  /** With `listed`, the names in a folder count. */
  async of(name: string, listed = false): Promise<Fingerprint> {
    const path = resolve(this.root, name);
    const own = tryLstat(path);
    const link = own?.isSymbolicLink() ? ` -> ${withoutRoot(JSON.stringify(readlinkSync(path)), this.root)}` : '';
    const stats = link ? tryStat(path) : own;
    const print = (content: string, digest?: string): Fingerprint => ({ content, text: content + link, digest, stats });
    if (!stats) return print('missing');
    if (stats.isFile()) {
      const digest = await this.digest(path, stats);
      return print(`${digest} ${(stats.mode & MODE_BITS).toString(8)}`, digest);
    }
    if (!stats.isDirectory()) throw new NotAFile(name);
    if (!listed) return print('folder');
    const names = entriesOf(path).map((entry) => entry.name);
    const digest = digestOf(names.join('/'));
    return print(`folder ${digest}`, digest);
  }

  /** Whether all of them are as they were seen. */
  async hold(seen: readonly Seen[]): Promise<boolean> {
    try {
      for (const [name, text] of seen) if ((await this.of(name)).text !== text) return false;
      return true;
    } catch {
      // What cannot be read is not what the run saw.
      return false;
    }
  }

  private digest(path: string, stats: Stats): Promise<string> {
    const state = settledState(stats);
    const known = this.known.get(path);
    if (known && known.state === state) return known.digest;
    const digest = hashFile(path, stats.size);
    if (state) {
      this.known.set(path, { state, digest });
      digest.catch(() => this.known.delete(path));
    }
    return digest;
  }
}

function isOfFile({ stats }: Fingerprint, file: File): boolean {
  if (!stats || !file.seen || file.symlink) return false;
  return (
    stats.ino === file.inode && stats.size === file.size && stats.mtimeMs === file.mtime && stats.ctimeMs === file.ctime
  );
}

/** Whether a fingerprint is of the very thing that a record's stamp was taken of. */
export function isOfStamp({ stats, digest }: Pick<Fingerprint, 'stats' | 'digest'>, stamp: ContentStamp): boolean {
  if (!stats) return stamp.size === MISSING;
  if (stats.isDirectory())
    return (
      stamp.size === FOLDER && (digest === undefined || stamp.digest === NO_CONTENT || stamp.digest === shorten(digest))
    );
  if (stats.size !== stamp.size || stats.mtimeMs !== stamp.mtime) return false;
  return stamp.digest === shorten(digest as string, (stats.mode & 0o100) !== 0) || stats.size > SAMPLE_ABOVE;
}
