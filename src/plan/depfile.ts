import { BuildError } from '../base/errors.ts';

/** Far above the few megabytes of the largest real ones. */
export const LARGEST_DEPFILE = 64 * 1024 * 1024;

/** A run of backslashes and what follows it, `$$`, a colon that ends the targets, blanks, or plain text. */
const TOKEN = /(\\+)(\r?\n|[ \t#:]|)|(\$\$)|(:)(?=[ \t\r\n]|\\\r?\n|$)|(\r?\n|\r)|([ \t]+)|[^\\$:\r\n \t]+|[$:]/g;

/** The prerequisites in a depfile, in make's syntax as compilers write it, each once. */
export function parseDepfile(text: string): string[] {
  const names = new Set<string>();
  let word = '';
  let targets: string[] = [];
  let pastColon = false;
  let comment = false;
  const endWord = (): void => {
    if (word !== '' && pastColon) names.add(word);
    else if (word !== '') targets.push(word);
    word = '';
  };
  for (const [
    token,
    slashes,
    escaped = '',
    dollars,
    colon,
    lineEnd,
    blanks,
  ] of `${text.replace(/^\uFEFF/, '')}\n`.matchAll(TOKEN)) {
    if (lineEnd) {
      endWord();
      if (targets.length > 0 && !pastColon) for (const name of afterTightColon(targets)) names.add(name);
      [targets, pastColon, comment] = [[], false, false];
    } else if (comment || (token.startsWith('#') && word === '' && !pastColon && targets.length === 0)) comment = true;
    else if (slashes && escaped.endsWith('\n')) {
      word += slashes.slice(1);
      endWord();
    } else if (slashes && (escaped === ' ' || escaped === '\t')) {
      // Backslashes before a blank are doubled, and an odd one out escapes the blank.
      word += slashes.slice(0, slashes.length >> 1);
      if (slashes.length % 2 === 1) word += escaped;
      else endWord();
    } else if (slashes) word += (escaped ? slashes.slice(1) : slashes) + escaped;
    else if (blanks || (colon && !pastColon)) {
      endWord();
      pastColon ||= colon !== undefined;
    } else if (token.includes('\0')) throw new BuildError('it is not text');
    else word += dollars ? '$' : token;
  }
  return [...names];
}

/** A colon with no blank after it is part of a name, unless the line has no other: `target:prerequisite`. */
function afterTightColon(words: readonly string[]): string[] {
  const at = words.findIndex((word) => word.includes(':'));
  const word = words[at];
  if (word === undefined) throw new BuildError('a line has no colon after its target');
  return [word.slice(word.indexOf(':') + 1), ...words.slice(at + 1)].filter((name) => name !== '');
}
