import { constants, type Stats } from 'node:fs';
import { quote } from '../../base/quote.ts';
import { addEntry, archive } from './archive.ts';
import { statReadable } from './local-scan.ts';
import {
  altered,
  FOLDER,
  isFile,
  isWithin,
  looksUnchanged,
  type Manifest,
  type ManifestEntry,
  stampOf,
  unknown,
} from './manifest.ts';
import type { RemoteDir } from './remote-dir.ts';

/** Local paths to bring up to date on the host. */
export interface Update {
  /** Stats by real path, each folder before its contents. */
  readonly found: ReadonlyMap<string, Stats | undefined>;
  /** A time from before the scan. */
  readonly time: number;
  /** Whether a path must be there afterwards. If not, a stale copy is only removed. */
  isNeeded(path: string): boolean;
}

interface UploadItem {
  readonly path: string;
  readonly stats: Stats;
  /** Where it is unpacked first, if it replaces a file that a running command may be reading. */
  readonly tempName: string | undefined;
}

/** Sends what differs and removes what is stale, in one exchange, or in none if all is equal. */
export async function upload(remoteDir: RemoteDir, update: Update, signal: AbortSignal): Promise<void> {
  const { manifest } = remoteDir;
  const { stale, items } = await compare(manifest, update);
  if (stale.size === 0 && items.length === 0) return;
  for (const path of stale) manifest.deleteTree(path);
  // These entries are marked first, so that they are not trusted if the transfer fails.
  for (const path of stale) manifest.set(path, unknown());
  for (const { path, tempName } of items) manifest.set(path, tempName ? altered() : unknown());
  // A transfer takes a new ssh session, and most steps lack only the folders for their outputs.
  const onlyFolders = items.every(({ stats }) => stats.isDirectory());
  const inBatches = (program: string, paths: string[]): string[] =>
    batches(paths.map((path) => quote(`tree${path}`))).map((words) => `${program} ${words.join(' ')}`);
  const script = [
    ...inBatches('tsb_remove', [...stale]),
    // In the C locale, GNU tar keeps the bytes of each name as they are.
    ...(onlyFolders
      ? inBatches(
          'mkdir -p',
          items.map(({ path }) => path),
        )
      : ['LC_ALL=C TAR_OPTIONS= tar -xof -']),
    ...items.flatMap(({ path, tempName }) => (tempName ? replacement(tempName, quote(`tree${path}`)) : [])),
  ];
  const sent = new Map<string, ManifestEntry>(onlyFolders ? items.map(({ path }) => [path, { content: FOLDER }]) : []);
  const stdin = onlyFolders ? undefined : pack(items, update.time, sent);
  await remoteDir.run(script.join('\n'), { stdin, signal });
  for (const path of stale) manifest.delete(path);
  for (const { path } of items) manifest.set(path, sent.get(path) ?? unknown());
}

/** The draft is missing if the local file has gone since the scan. */
const replacement = (draft: string, copy: string): string =>
  `if [ -f ${draft} ]; then mv -f ${draft} ${copy}; else rm -f ${copy}; fi`;

async function compare(manifest: Manifest, update: Update): Promise<{ stale: Set<string>; items: UploadItem[] }> {
  const stale = new Set<string>();
  const items: UploadItem[] = [];
  for (const [path, stats] of update.found) {
    const copy = stale.size > 0 && isWithin(stale, path) ? undefined : manifest.get(path);
    if (copy && stats && looksUnchanged(copy, stats)) continue;
    if (copy && (await manifest.matches(copy, path, stats, update.time))) continue;
    const needed = stats !== undefined && update.isNeeded(path);
    const replaces = needed && stats.isFile() && isFile(copy);
    if (copy && !replaces) stale.add(path);
    if (needed) items.push({ path, stats, tempName: replaces ? `scratch/draft-${items.length}` : undefined });
  }
  return { stale, items };
}

/** Streams the archive of `items`, and notes in `sent` what each copy will hold. */
function pack(items: readonly UploadItem[], time: number, sent: Map<string, ManifestEntry>): AsyncIterable<Uint8Array> {
  return archive(async (tar) => {
    for (const { path, stats: scanned, tempName } of items) {
      // The scan may be as old as the login, and an outdated size would cut the copy short or pad it.
      const stats = scanned.isDirectory() ? scanned : statReadable(path);
      if (!stats || (stats.mode ^ scanned.mode) & constants.S_IFMT) continue;
      const content = await addEntry(tar, tempName ?? `tree${path}`, path, stats);
      sent.set(path, content ? { content, stamp: stampOf(stats, time) } : altered());
    }
  });
}

/** Splits words into batches that fit any system's limit on arguments. */
function batches(words: readonly string[], size = 100): string[][] {
  return Array.from({ length: Math.ceil(words.length / size) }, (_, i) => words.slice(i * size, (i + 1) * size));
}
