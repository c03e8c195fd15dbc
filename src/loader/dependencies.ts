import { readlinkSync } from 'node:fs';
import { tryLstat, tryRealpath, tryStat } from '../fs/operations.ts';
import { dirname, join, resolve } from '../os/paths.ts';
import { readSource } from './source-text.ts';

/** All that the compiler's result depends on. */
export interface Dependencies {
  /** The text of each source by root-relative path. Text is compared, so that timestamps do not matter. */
  readonly sources: Record<string, string>;
  /** The text of each file that steers the compiler, by absolute path; `null` where one is absent. */
  readonly settings: Record<string, string | null>;
  /** What stood at each absolute path that an import could have resolved to. */
  readonly candidates: Record<string, string | null>;
}

/** Treats an unreadable file as absent, as esbuild does. */
function unlessDenied<Value>(read: () => Value | undefined): Value | null {
  try {
    return read() ?? null;
  } catch {
    return null;
  }
}

export const settingAt = (path: string): string | null => unlessDenied(() => readSource(path));

/** The real path of what is there, with a final slash for a folder. */
export function candidateAt(path: string): string | null {
  const stats = unlessDenied(() => tryStat(path));
  return stats && `${tryRealpath(path)}${stats.isDirectory() ? '/' : ''}`;
}

/** Whether compiling again would give the same: every file reads the same, and every import resolves the same. */
export function isCurrent(root: string, { sources, settings, candidates }: Dependencies): boolean {
  return (
    Object.entries(sources).every(([name, text]) => settingAt(resolve(root, name)) === text) &&
    Object.entries(settings).every(([path, text]) => settingAt(path) === text) &&
    Object.entries(candidates).every(([path, found]) => candidateAt(path) === found)
  );
}

/** The absolute paths at which a change can make `isCurrent` false, for a watcher. */
export function pathsOf(root: string, { sources, settings, candidates }: Dependencies): string[] {
  const probed = Object.entries({ ...candidates, ...settings });
  const present = [
    ...Object.keys(sources).map((name) => resolve(root, name)),
    ...probed.flatMap(([path, found]) => (found === null ? [] : path)),
  ];
  // Absent paths count only in the root or beside a present one, or every folder up to / would be watched.
  const folders = new Set(present.map((path) => dirname(path)));
  const absent = probed
    .map(([path]) => path)
    .filter((path) => path.startsWith(`${root}/`) || folders.has(dirname(path)));
  const paths = new Set<string>();
  for (const path of new Set([...present, ...absent])) paths.add(followLinks(path, paths));
  return [...paths];
}

/** Linux gives up after this many links too. */
const MAX_LINKS = 40;

/** The real path of a file that need not exist. Each link on the way is added to `links`. */
function followLinks(path: string, links: Set<string>, budget = { left: MAX_LINKS }): string {
  const parent = dirname(path);
  if (parent === path) return path;
  const place = join(followLinks(parent, links, budget), path.slice(parent.length));
  const target = unlessDenied(() => (tryLstat(place)?.isSymbolicLink() ? readlinkSync(place) : undefined));
  if (target === null || budget.left-- <= 0) return place;
  links.add(place);
  return followLinks(resolve(dirname(place), target), links, budget);
}
