/**
 * What the four numbers of a stamp mean in the records. Released versions read them, so they are fixed.
 *
 *   size      0 or more  a regular file
 *             -1 to -4   missing, folder, special file, link (the constants of `fs/file.ts`)
 *             -5         `OBSTACLE`
 *             -6         `changedWord`
 *             -9         `CHANGED_DURING_RUN`
 *   mtime     where the size is negative: 0, or -1 (`markUserProvided`), or 1 (`markTransient`), or 2 (`markListing`)
 *   identity  0          the file was racy, so only its digest can tell whether it has changed
 *             1          it is not a regular file
 *             negative   the role is `edited` for an input, and `preexisting` for an output
 *   digest    0          `NOT_HASHED`
 *             1          `NO_CONTENT`
 *             negative   the role is `state` or, if the identity is negative too, `adopted`
 *
 * Only declared inputs and outputs have their role in these signs. A discovered input has it as text, so it may have any.
 */
import { type ContentStamp, FOLDER, LINK, MISSING, NO_CONTENT, NOT_HASHED, SPECIAL } from '../fs/file.ts';

/** The stamp of an input that changed while its step ran. No file equals it, so the step runs again. */
export const CHANGED_DURING_RUN: ContentStamp = { mtime: 0, size: -9, identity: 0, digest: NOT_HASHED };

/** The stamp of a file that prevented the removal of an output directory. Only its existence is compared. */
export const OBSTACLE: ContentStamp = { mtime: 0, size: -5, identity: 1, digest: NO_CONTENT };

const WORD = -6;

/** The stamp of a file that an argument names and that the step may be changing itself. It equals any file. */
export const changedWord = (count: number): ContentStamp => ({ mtime: 0, size: WORD, identity: 1, digest: count + 1 });
export const changesLeft = ({ digest }: ContentStamp): number => digest - 1;
export const isWordSize = (size: number): boolean => size === WORD;

const USER_PROVIDED = -1;
const TRANSIENT = 1;
const LISTING = 2;

export type StampKind = 'file' | 'missing' | 'folder' | 'special' | 'link' | 'obstacle' | 'word' | 'changedDuringRun';

const KINDS: Readonly<Record<number, StampKind>> = {
  [MISSING]: 'missing',
  [FOLDER]: 'folder',
  [SPECIAL]: 'special',
  [LINK]: 'link',
  [OBSTACLE.size]: 'obstacle',
  [WORD]: 'word',
  [CHANGED_DURING_RUN.size]: 'changedDuringRun',
};

export const kindOf = ({ size }: ContentStamp): StampKind => (size < 0 && KINDS[size]) || 'file';

/** Marks an output as the user's own link or device, which the step only wrote through. */
export const markUserProvided = (stamp: ContentStamp): ContentStamp => ({ ...stamp, mtime: USER_PROVIDED });
export const isUserProvided = ({ size, mtime }: ContentStamp): boolean => size < 0 && mtime === USER_PROVIDED;

/** Marks a change during the run that left no trace: a file was only touched, or one came and went in a folder. */
export const markTransient = (stamp: ContentStamp): ContentStamp => ({ ...stamp, mtime: TRANSIENT });
export const isTransient = ({ size, mtime }: ContentStamp): boolean => size < 0 && mtime === TRANSIENT;

/** Marks a folder that a traced command listed. Its digest leaves out what comes and goes with a build. */
export const markListing = (stamp: ContentStamp): ContentStamp => ({ ...stamp, mtime: LISTING });
export const isListing = ({ size, mtime }: ContentStamp): boolean => size === FOLDER && mtime === LISTING;

/**
 * What sets an entry apart from an ordinary input or output.
 *
 *   edited       an input that was edited in place, by this task or by a later one of its chain
 *   preexisting  an output that was there before any record had it. It may be the user's, so it is never removed.
 *   adopted      an output that came from the user, and that is the step's now. It is never deleted outright.
 *   state        a file in which a tool keeps what it has done. A change to it reruns nothing.
 *   sought       a discovered input that is a place where a compiler or linker looked in vain. It orders no steps.
 */
export type Role = 'edited' | 'preexisting' | 'adopted' | 'state' | 'sought';

export const STAMP_NUMBERS = 4;

/** The stamp whose numbers start at `at`, with their signs. */
export const stampAt = (numbers: Float64Array, at: number): ContentStamp => ({
  mtime: numbers[at] as number,
  size: numbers[at + 1] as number,
  identity: numbers[at + 2] as number,
  digest: numbers[at + 3] as number,
});

/** The numbers that are stored for a declared input or an output. */
export function encodeStamp({ mtime, size, identity, digest }: ContentStamp, role: Role | undefined): number[] {
  const marksDigest = role === 'state' || role === 'adopted';
  return [mtime, size, role && role !== 'state' ? -identity : identity, marksDigest ? -digest : digest];
}

/** The role that the signs of a stored identity and digest stand for. */
export function decodeRole(identity: number, digest: number, isOutput: boolean): Role | undefined {
  if (digest < 0) return identity < 0 ? 'adopted' : 'state';
  if (identity >= 0) return undefined;
  return isOutput ? 'preexisting' : 'edited';
}
