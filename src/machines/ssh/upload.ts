import { readlinkSync, type Stats } from 'node:fs';
import { dirname, isAbsolute, relative } from 'node:path';
import { quote } from '../../machine/shell-words.ts';
import { END_OF_ARCHIVE, fileEntry, folderEntry, linkEntry } from './archive.ts';
import {
  altered,
  type Copy,
  FOLDER,
  fileContent,
  isFile,
  isWithin,
  type Ledger,
  matches,
  stampOf,
  unknown,
} from './ledger.ts';
import type { Workspace } from './workspace.ts';

/** Local paths to bring up to date on the host. */
export interface Update {
  /** By real path, each folder ahead of what it holds. */
  readonly found: ReadonlyMap<string, Stats | undefined>;
  /** A time from before they were looked at. */
  readonly time: number;
  /** Whether a path must be there afterwards. If not, a stale copy is only removed. */
  isNeeded(path: string): boolean;
}

interface Parcel {
  readonly path: string;
  readonly stats: Stats;
  /** Where it is unpacked first, if it replaces a file that a running command may be reading. */
  readonly draft: string | undefined;
}

/** Sends what differs and removes what is stale, in one exchange, or in none if all is equal. */
export async function upload(workspace: Workspace, update: Update, signal: AbortSignal): Promise<void> {
  const { ledger } = workspace;
  const { stale, parcels } = await compare(ledger, update);
  if (stale.size === 0 && parcels.length === 0) return;
  if ([...stale].some((path) => !isFile(ledger.get(path)))) {
    for (const path of ledger.keys()) if (isWithin(stale, path)) ledger.delete(path);
  }
  // Should the exchange break off, these are in doubt.
  for (const path of stale) ledger.set(path, unknown());
  for (const { path, draft } of parcels) ledger.set(path, draft ? altered() : unknown());
  const script = [
    ...batches([...stale].map((path) => quote(`tree${path}`))).map((words) => `tsb_remove ${words.join(' ')}`),
    ...(parcels.length > 0 ? ['TAR_OPTIONS= tar -xof -'] : []),
    ...parcels.flatMap(({ path, draft }) => (draft ? `mv -f ${draft} ${quote(`tree${path}`)}` : [])),
  ];
  const sent: Ledger = new Map();
  const stdin = parcels.length > 0 ? pack(parcels, update.time, sent) : undefined;
  await workspace.run(script.join('\n'), { stdin, signal });
  for (const path of stale) ledger.delete(path);
  for (const { path } of parcels) ledger.set(path, sent.get(path) ?? unknown());
}

async function compare(ledger: Ledger, update: Update): Promise<{ stale: Set<string>; parcels: Parcel[] }> {
  const stale = new Set<string>();
  const parcels: Parcel[] = [];
  for (const [path, stats] of update.found) {
    const copy = stale.size > 0 && isWithin(stale, path) ? undefined : ledger.get(path);
    if (copy && (await matches(copy, path, stats, update.time))) continue;
    const needed = stats !== undefined && update.isNeeded(path);
    const replaces = needed && stats.isFile() && isFile(copy);
    if (copy && !replaces) stale.add(path);
    if (needed) parcels.push({ path, stats, draft: replaces ? `scratch/draft-${parcels.length}` : undefined });
  }
  return { stale, parcels };
}

async function* pack(parcels: readonly Parcel[], time: number, sent: Map<string, Copy>): AsyncGenerator<Buffer> {
  for (const { path, stats, draft } of parcels) {
    const name = draft ?? `tree${path}`;
    const stamp = stampOf(stats, time);
    if (stats.isDirectory()) {
      yield folderEntry(name);
      sent.set(path, { content: FOLDER, stamp });
    } else if (stats.isSymbolicLink()) {
      const target = readlinkSync(path);
      // An absolute link would lead out of the copy.
      yield linkEntry(name, isAbsolute(target) ? relative(dirname(path), target) || '.' : target);
      sent.set(path, { content: `link ${target}`, stamp });
    } else {
      const digest = yield* fileEntry(name, path, stats);
      sent.set(path, digest ? { content: fileContent(stats, digest), stamp } : altered());
    }
  }
  yield END_OF_ARCHIVE;
}

/** Few enough words at a time for any system's limit on arguments. */
function batches(words: readonly string[], size = 100): string[][] {
  return Array.from({ length: Math.ceil(words.length / size) }, (_, i) => words.slice(i * size, (i + 1) * size));
}
