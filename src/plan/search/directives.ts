import { tryRead } from '../../fs/operations.ts';
import type { FileNode } from '../../graph/model.ts';
import { folderOf } from './tool-options.ts';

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
  /** The header without its quotes or brackets. Undefined for a macro. */
  readonly name: string | undefined;
  /** The folder of the file that has the directive. */
  readonly from: string;
  /** Equal for directives that search alike. */
  readonly key: string;
}

/** What a search needs is worked out here, once for each file, since thousands of compiles may share a header. */
export function directive(header: string, from: string, isTest = false, isNext = false): Directive {
  const name = /^\w/.test(header) ? undefined : header.slice(1, -1);
  return {
    header,
    isTest,
    isNext,
    name,
    from,
    key: `${+isTest}${+isNext}${header} ${header.startsWith('<') ? '' : from}`,
  };
}

/** What a source says about headers, whether or not an `#if` skips it. */
export interface Directives {
  /** Its includes in their order, then its tests. */
  readonly sought: readonly Directive[];
  /** The macros that may stand for a header. */
  readonly macros: readonly (readonly [name: string, header: string])[];
}

const NOTHING: Directives = { sought: [], macros: [] };
const scanned = new WeakMap<FileNode, { readonly digest: number; readonly name: string; readonly found: Directives }>();

/** Each file is read once for as long as it stays the same. */
export function directivesOf(file: FileNode): Directives {
  if (file.size < 0 || file.size > LARGEST_SOURCE) return NOTHING;
  const known = scanned.get(file);
  const digest = file.hash();
  if (known?.digest === digest && known.name === file.name) return known.found;
  const found = scan(file.path, folderOf(file));
  scanned.set(file, { digest, name: file.name, found });
  return found;
}

function scan(path: string, from: string): Directives {
  let bytes: Buffer | undefined;
  try {
    bytes = tryRead(path);
  } catch {
    // What cannot be read includes nothing.
  }
  if (!bytes || bytes.subarray(0, 1024).includes(0)) return NOTHING;
  const text = bytes.toString();
  const find = (pattern: RegExp): Directive[] =>
    [...text.matchAll(pattern)].map(([, next, header = '']) => directive(copy(header), from, pattern === TEST, !!next));
  const macros = [...text.matchAll(DEFINE)].map(([, name = '', header = '']) => [copy(name), copy(header)] as const);
  return { sought: [...find(INCLUDE), ...find(TEST)], macros };
}

/** A piece of a string keeps all of it in memory, and a copy does not. */
const copy = (piece: string): string => Buffer.from(piece).toString();
