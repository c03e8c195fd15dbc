/** The characters of names. Beyond ASCII, that is all but the blocks of punctuation, arrows and box drawing. */
const NAME = String.raw`\w~\-\u00c0-\u1fff\u3040-\ud7ff`;
/** What the part of a path before a slash can end with, `${HOME}`, `*` and `c++` included. */
const PATH_END = String.raw`[${NAME}./*?%)\]}]|\+\+`;
/** White space as JSON spells it, or a terminal's colour code. */
const ESCAPE = String.raw`\\[nrt]|\x1b\[[0-9;]*[A-Za-z]`;
/** An option that takes its value with no space, as `-I` and `-isystem` do. In `-Isrc`, the value has begun already. */
const OPTION = String.raw`-(?![ILo][\w-])[\w-]*`;
const BEFORE_PATH = new RegExp(`(?:(?<!${PATH_END})|${ESCAPE})(?:${OPTION}|(?<=:)//)?$`);
const NAME_GOES_ON = new RegExp(String.raw`^\.*[${NAME}+@]`);

/** How much text on either side of a path is looked at. */
const CONTEXT = 48;

/** Whether an absolute path that follows this text begins there, and is not the end of a longer one. */
export const startsPath = (before: string): boolean => BEFORE_PATH.test(before.slice(-CONTEXT));

/** Whether a file's name that is followed by this text ends there. */
export const endsName = (after: string): boolean => !NAME_GOES_ON.test(after);

/** Splits `text` at each place where it holds `path` and `counts` agrees, given the text on either side. */
export function splitAtPath(text: string, path: string, counts: (before: string, after: string) => boolean): string[] {
  const pieces: string[] = [];
  let from = 0;
  for (let at = text.indexOf(path); at >= 0; at = text.indexOf(path, Math.max(from, at + 1))) {
    const end = at + path.length;
    // A path that starts with a drive cannot be the end of another.
    const before = path.startsWith('/') ? text.slice(Math.max(0, at - CONTEXT), at) : '';
    if (!counts(before, text.slice(end, end + CONTEXT))) continue;
    pieces.push(text.slice(from, at));
    from = end;
  }
  return [...pieces, text.slice(from)];
}
