import { BuildError } from '../base/errors.ts';

/** Far above the few megabytes of the largest real ones. */
export const LARGEST_DEPFILE = 64 * 1024 * 1024;

/** A run of backslashes and what follows it, `$$`, a colon that ends the targets, blanks, or plain text. */
const TOKEN = /(\\+)(\r?\n|[ \t#:]|)|(\$\$)|(:)(?=[ \t\r\n]|\\\r?\n|$)|(\r?\n|\r)|([ \t]+)|[^\\$:\r\n \t]+|[$:]/g;

const ASSIGNMENT = /^[+:?]?=$/;
const MODULE_FILE = /\.s?mod$/;

/** How g++ names a C++ module or header unit, which is no file. Its versions differ. */
export const MODULE_SUFFIX = /\.c\+\+(?:m|-module|-header-unit)$/;

/**
 * The prerequisites in a depfile, in make's syntax as compilers write it, each once. Left out are a Fortran module
 * that the same rule makes, and the lines that g++ writes for make's own use.
 */
export function parseDepfile(text: string): string[] {
  const names = new Set<string>();
  let word = '';
  let targets: string[] = [];
  let prerequisites: string[] = [];
  let pastColon = false;
  let comment = false;
  const endWord = (): void => {
    if (word !== '') (pastColon ? prerequisites : targets).push(word);
    word = '';
  };
  const endRule = (): void => {
    if (targets.length > 0 && !pastColon && !ASSIGNMENT.test(targets[1] ?? ''))
      prerequisites = afterTightColon(targets);
    if (targets[0] === '.PHONY' || MODULE_SUFFIX.test(targets[0] ?? '')) return;
    const made = new Set(pastColon ? targets.filter((target) => MODULE_FILE.test(target)) : []);
    for (const name of prerequisites) {
      // What follows only orders the rule.
      if (name === '|') break;
      if (!made.has(name)) names.add(name);
    }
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
      endRule();
      [targets, prerequisites, pastColon, comment] = [[], [], false, false];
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

/** Apple's linker writes a byte for the kind of each entry, then its text and a NUL. The first is its version. */
const APPLE_INPUT = '\x10';

/**
 * The files in a linker's depfile. Only lld escapes names, so make's syntax would split `my libs/libz.a`. But every
 * linker ends with an empty rule for each file, on a line of its own. `exists` tells whether a name is escaped.
 */
export function parseLinkerDepfile(text: string, exists: (name: string) => boolean): string[] {
  if (text.startsWith('\0'))
    return text.split('\0').flatMap((entry) => (entry[0] === APPLE_INPUT ? entry.slice(1) : []));
  const lines = new Set(text.split(/\r?\n/).slice(1));
  const names = [...lines].flatMap((line) => (line.endsWith(':') ? line.slice(0, -1) : []));
  if (names.length === 0) return parseDepfile(text);
  return names.flatMap((name) => (/[\\$]/.test(name) && !exists(name) ? parseDepfile(`x: ${name}`) : name));
}
