/**
 * Keeps a cache folder under its limit. A file's mtime is the time of its last use.
 *
 * So that a build need not measure the folder, `.tsbuild-usage` holds a running account, one number of bytes to a line:
 * `=N` for what was measured, and `N` for each later addition. Builds that meet can make it too high, which only
 * brings the next measuring forward.
 */
import { appendFileSync, writeFileSync } from 'node:fs';
import { entriesOf, removeFile, tryLstat, tryRead } from '../fs/operations.ts';

/** The folder is the user's choice, so the name is one that no file of theirs has. */
const ACCOUNT = '.tsbuild-usage';
/** Room is made for more than the next file, so that a full cache is not measured by every build. */
const LOW_WATER = 0.9;
const LONGEST_ACCOUNT = 256 * 1024;
const ABANDONED_AFTER_MS = 24 * 60 * 60 * 1000;

export function noteAddition(dir: string, bytes: number): void {
  appendFileSync(`${dir}/${ACCOUNT}`, `${bytes}\n`);
}

/** Removes the files that were used longest ago, if the folder is over the limit. */
export function evict(dir: string, limit: number): void {
  const account = tryRead(`${dir}/${ACCOUNT}`)?.toString() ?? '';
  const believed = account.split('\n').reduce((sum, line) => sum + Number(line.replace('=', '')), 0);
  if (account.includes('=') && account.length < LONGEST_ACCOUNT && believed <= limit) return;
  writeFileSync(`${dir}/${ACCOUNT}`, '');
  for (const draft of filesIn(`${dir}/drafts`, /^[0-9a-f-]{36}$/))
    if (Date.now() - draft.usedAt > ABANDONED_AFTER_MS) removeFile(draft.path);
  const files = ['cas', 'ac'].flatMap((kind) =>
    entriesOf(`${dir}/${kind}`).flatMap(({ name }) => filesIn(`${dir}/${kind}/${name}`, /^[0-9a-f]{64}$/)),
  );
  let total = files.reduce((sum, file) => sum + file.size, 0);
  // A file that could never fit goes first, and not after all the others.
  files.sort((a, b) => Number(b.size > limit) - Number(a.size > limit) || a.usedAt - b.usedAt);
  const goal = total > limit ? limit * LOW_WATER : limit;
  for (const [index, { path, size }] of files.entries()) {
    // The latest use is an entry and a blob, and stays if it fits at all.
    if (total <= (index < files.length - 2 ? goal : limit)) break;
    removeFile(path);
    total -= size;
  }
  appendFileSync(`${dir}/${ACCOUNT}`, `=${total}\n`);
}

/** Only names that the cache gives are ever removed: the folder is the user's choice, and may hold more. */
function filesIn(folder: string, pattern: RegExp): { path: string; size: number; usedAt: number }[] {
  return entriesOf(folder).flatMap(({ name }) => {
    const path = `${folder}/${name}`;
    const stats = pattern.test(name) ? tryLstat(path) : undefined;
    return stats?.isFile() ? { path, size: stats.size, usedAt: stats.mtimeMs } : [];
  });
}
