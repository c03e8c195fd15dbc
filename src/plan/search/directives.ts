import type { File } from '../../fs/file.ts';
import { tryRead } from '../../fs/operations.ts';

const LARGEST_SOURCE = 32 * 1024 * 1024;
const HEADER = /("[^"\n]+"|<[^>\n]+>|\w+)/.source;
const INCLUDE = new RegExp(`#[ \\t]*(?:include|import|embed)(_next)?\\b[ \\t]*${HEADER}`, 'g');
/** `__has_include` and `__has_embed`, and the macros that projects wrap them in. */
const TEST = new RegExp(`has_?(?:include|embed|header)(_next)?\\w*[\\s\\\\]*\\([\\s\\\\]*${HEADER}`, 'gi');
const DEFINE = /#[ \t]*define[ \t]+(\w+)[ \t]+("[^"\s]+"|<[^>\s]+>)/g;

export interface Directive {
  /** As it is written: `"name"`, `<name>` or the name of a macro. */
  readonly header: string;
  readonly isTest: boolean;
  readonly isNext: boolean;
}

/** What a source says about headers, whether or not an `#if` skips it. */
export interface Directives {
  /** Its includes in their order, then its tests. */
  readonly sought: readonly Directive[];
  /** The macros that may stand for a header. */
  readonly macros: readonly (readonly [name: string, header: string])[];
}

const NOTHING: Directives = { sought: [], macros: [] };
const scanned = new WeakMap<File, readonly [digest: number, Directives]>();

/** Each file is read once for as long as it stays the same. */
export function directivesOf(file: File): Directives {
  if (file.size < 0 || file.size > LARGEST_SOURCE) return NOTHING;
  const known = scanned.get(file);
  if (known?.[0] === file.hash()) return known[1];
  const digest = file.hash();
  const directives = scan(file.path);
  scanned.set(file, [digest, directives]);
  return directives;
}

function scan(path: string): Directives {
  let bytes: Buffer | undefined;
  try {
    bytes = tryRead(path);
  } catch {
    // What cannot be read includes nothing.
  }
  if (!bytes || bytes.subarray(0, 1024).includes(0)) return NOTHING;
  const text = bytes.toString();
  const find = (pattern: RegExp): Directive[] =>
    [...text.matchAll(pattern)].map(([, next, header = '']) => ({ header, isTest: pattern === TEST, isNext: !!next }));
  const macros = [...text.matchAll(DEFINE)].map(([, name = '', header = '']) => [name, header] as const);
  // A copy, since a piece of a string keeps all of it in memory.
  return structuredClone({ sought: [...find(INCLUDE), ...find(TEST)], macros });
}
