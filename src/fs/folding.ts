import { opendirSync } from 'node:fs';
import { basename, dirname, join } from '../os/paths.ts';
import { IGNORES_CASE, IGNORES_UNICODE_FORM } from '../os/platform.ts';
import { entriesOf, STATE_FOLDER, tryLstat, tryStat } from './operations.ts';

/** Gives the same text for all the spellings that a file system takes for one name. */
export type Fold = (name: string) => string;

const NOT_ASCII = /[^\0-\x7f]/;

/** Only letters that map to each other both ways are merged, since file systems differ on the rest, such as `ß` and `ı`. */
const lowerLetter = (letter: string): string =>
  letter.toLowerCase().toUpperCase() === letter ? letter.toLowerCase() : letter;

const foldCase: Fold = (name) => (NOT_ASCII.test(name) ? name.replace(/\p{Lu}/gu, lowerLetter) : name.toLowerCase());
const foldForm: Fold = (name) => (NOT_ASCII.test(name) ? name.normalize('NFC') : name);
const foldBoth: Fold = (name) => foldCase(foldForm(name));

const folds = new Map<string, Fold | undefined>();

/** How the file system of a folder compares names, or undefined if it compares their bytes. Nothing is written. */
export function foldIn(folder: string): Fold | undefined {
  if (folds.has(folder)) return folds.get(folder);
  const [plain, caseless] = IGNORES_UNICODE_FORM ? [foldForm, foldBoth] : [undefined, foldCase];
  const fold = ignoresCase(folder) ? caseless : plain;
  folds.set(folder, fold);
  return fold;
}

/** Whether something is at the path only under another spelling of its last part, as after a change of case. */
export function isSpeltOtherwise(path: string): boolean {
  const [folder, name] = [dirname(path), basename(path)];
  return foldIn(folder) !== undefined && !entriesOf(folder).some((entry) => entry.name === name);
}

/** Looks for one of the folder's entries under another case. The state folder spares most builds a listing. */
function ignoresCase(folder: string): boolean {
  try {
    const name = tryLstat(join(folder, STATE_FOLDER)) ? STATE_FOLDER : entryWithLetter(folder);
    if (name === undefined) return folder === dirname(folder) ? IGNORES_CASE : ignoresCase(dirname(folder));
    const other = name.replace(/[a-z]/i, (letter) => (letter < 'a' ? letter.toLowerCase() : letter.toUpperCase()));
    // Inode numbers cannot tell whether the two are one, since a FUSE driver may give each spelling its own.
    return tryLstat(join(folder, other)) !== undefined && !entriesOf(folder).some((entry) => entry.name === other);
  } catch {
    return IGNORES_CASE;
  }
}

function entryWithLetter(folder: string): string | undefined {
  if (!tryStat(folder)) return undefined;
  const entries = opendirSync(folder);
  try {
    for (let entry = entries.readSync(); entry; entry = entries.readSync())
      if (/[a-z]/i.test(entry.name)) return entry.name;
    return undefined;
  } finally {
    entries.closeSync();
  }
}
