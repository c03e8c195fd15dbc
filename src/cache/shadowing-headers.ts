/**
 * A depfile says what a compiler found, and not where it looked in vain. A new header earlier on the search path
 * changes the result while every file that was read stays the same. So a variant also holds a digest of all the
 * files that such a search could find: each name that was sought, in each folder that may have been searched.
 */

import { dirname, relative, resolve } from 'node:path';
import { withSlashes } from '../fs/file-table.ts';
import { entriesOf, tryRead, tryStat } from '../fs/operations.ts';
import type { Call, Task } from '../graph/model.ts';
import { PATH_SEPARATOR } from '../os/platform.ts';
import { digestOf } from './entry.ts';
import { settledState } from './fingerprints.ts';

const LARGEST_SOURCE = 4 * 1024 * 1024;
const INCLUDE = /(?:#[ \t]*(?:include|import|embed)|__has_include)(?:_next)?[ \t(]*["<]([^">\n\0]+)[">]/g;
const FOLDER_OPTION = /^(?:-(?:[IJ]|iquote|isystem|idirafter)|-[^=]*=)/;
const SEARCH_VARIABLES = ['CPATH', 'C_INCLUDE_PATH', 'CPLUS_INCLUDE_PATH', 'OBJC_INCLUDE_PATH'];

export interface Found {
  readonly digest: string;
  /** The latest ctime among those that were not read. */
  readonly newest: number;
}

/** Finds the files that could be taken in place of those that a task read. */
export class ShadowingHeaders {
  private readonly includes = new Map<string, Memo<string[]>>();
  private readonly listings = new Map<string, Memo<Set<string>>>();

  constructor(private readonly root: string) {}

  /** `declared` and `discovered` are the names of the task's inputs. */
  of(task: Task, declared: readonly string[], discovered: readonly string[]): Found {
    const calls = task.steps.flatMap((step) => step.calls.filter((_, index) => step.depfiles[index]));
    if (calls.length === 0) return { digest: digestOf('[]'), newest: 0 };
    const absolute = (name: string): string => resolve(this.root, name);
    const read = new Set([...declared, ...discovered].map(absolute));
    const folders = new Set([...calls.flatMap((call) => this.foldersOf(call)), ...[...read].map(dirname)]);
    const sought = new Set([...read].flatMap((path) => this.includesOf(path)));
    // These cover an include by a macro, and other languages.
    for (const path of discovered.map(absolute)) {
      for (let folder = dirname(path); folder !== dirname(folder); folder = dirname(folder))
        if (folders.has(folder)) sought.add(withSlashes(path.slice(folder.length + 1)));
    }
    const isOwn = (path: string): boolean => task.outputs.some((output) => `${path}/`.startsWith(`${output.path}/`));
    const names = new Set<string>();
    let newest = 0;
    for (const path of this.candidates(folders, sought)) {
      const stats = read.has(path) || isOwn(withSlashes(path)) ? undefined : tryStat(path);
      if (!stats?.isFile()) continue;
      names.add(withSlashes(path.startsWith(this.root) ? relative(this.root, path) : path));
      newest = Math.max(newest, stats.ctimeMs);
    }
    return { digest: digestOf(JSON.stringify([...names].sort())), newest };
  }

  private *candidates(folders: Set<string>, sought: Set<string>): Iterable<string> {
    const heads = [...sought].map((name) => [name, (name.split('/')[0] as string).toLowerCase()] as const);
    for (const folder of folders) {
      const stats = tryStat(folder);
      if (!stats?.isDirectory()) continue;
      // A folder that the build is filling would have to be listed anew for every task.
      const state = Date.now() - stats.ctimeMs > 5000 ? settledState(stats) : undefined;
      const list = (): Set<string> => new Set(['.', '..', ...entriesOf(folder).map(({ name }) => name.toLowerCase())]);
      const listing = state === undefined ? undefined : remember(this.listings, folder, state, list);
      for (const [name, head] of heads) if (!listing || listing.has(head)) yield resolve(folder, name);
    }
  }

  /** Any argument may name a folder to search. Those that are none cost one `stat`. */
  private foldersOf({ head, tail, dir, env }: Call): string[] {
    const args = [...head, ...tail].flat().filter((word) => typeof word === 'string');
    const words = args.flatMap((arg) => (/\s/.test(arg) ? [arg, ...arg.split(/\s+/)] : arg));
    const named = words.map((word) => word.replace(FOLDER_OPTION, '')).filter((word) => !word.startsWith('-'));
    const listed = SEARCH_VARIABLES.flatMap((name) => env.values[name]?.split(PATH_SEPARATOR) ?? []);
    return ['.', ...named, ...listed].map((folder) => resolve(this.root, dir, folder));
  }

  /** The names in a source's `#include` lines, which cover the system's headers that a depfile leaves out. */
  private includesOf(path: string): string[] {
    const stats = tryStat(path);
    if (!stats?.isFile() || stats.size > LARGEST_SOURCE) return [];
    const scan = (): string[] => [...(tryRead(path)?.toString() ?? '').matchAll(INCLUDE)].map(([, name = '']) => name);
    // A copy, since a piece of a string keeps all of it in memory.
    return remember(this.includes, path, settledState(stats), () => structuredClone(scan()));
  }
}

type Memo<Value> = readonly [state: string, value: Value];

function remember<Value>(memos: Map<string, Memo<Value>>, path: string, state: string | undefined, find: () => Value) {
  const memo = memos.get(path);
  if (memo && memo[0] === state) return memo[1];
  const value = find();
  if (state !== undefined) memos.set(path, [state, value]);
  return value;
}
