import { mkdirSync, readFileSync, readlinkSync, renameSync, type Stats, symlinkSync, writeFileSync } from 'node:fs';
import { entriesOf, moveFile, removeEmptyFolder, removeFile, tryLstat, tryRealpath } from '../../fs/operations.ts';
import { dirname } from '../../os/paths.ts';
import { contentOf, type Manifest, type ManifestEntry } from './manifest.ts';
import type { RemoteDir } from './remote-dir.ts';

/** An output that has been downloaded completely. */
export interface FetchedOutput {
  /** The local path, with links resolved. */
  readonly output: string;
  /** What the host had at and under that path before the command ran. */
  readonly before: ReadonlyMap<string, ManifestEntry>;
  /** Where it was unpacked, by a path that should have no link in it. */
  readonly staged: string;
  /** Whether it names files, which must be given their local paths. */
  readonly isDepfile: boolean;
  /** Whether a path is the output of another command, which may still be writing it. */
  isOtherOutput(path: string): boolean;
}

/** Applies the command's changes locally. A file that it did not change is kept, even if it was edited meanwhile. */
export async function install({ manifest, tree }: RemoteDir, fetched: FetchedOutput): Promise<void> {
  const arrived = listFetched(fetched);
  await removeDeleted(manifest, fetched, arrived);
  for (const [path, stats] of arrived) {
    const staged = stagedPath(fetched, path);
    const content = await contentOf(staged, stats);
    if (content === manifest.get(path)?.content || content === fetched.before.get(path)?.content) continue;
    manifest.set(path, { content });
    if (stats.isDirectory()) {
      mkdirSync(path, { recursive: true });
      continue;
    }
    if (stats.isSymbolicLink()) localizeLink(staged, tree);
    else if (fetched.isDepfile) localizeDepfile(staged, tree);
    place(staged, path);
  }
}

const stagedPath = ({ output, staged }: FetchedOutput, path: string): string => staged + path.slice(output.length);

function listFetched(fetched: FetchedOutput): Map<string, Stats> {
  const { output, staged, isOtherOutput } = fetched;
  const arrived = new Map<string, Stats>();
  const above = dirname(staged);
  // A link among the folders above it would lead to files that the host never sent.
  const paths = tryRealpath(above) === above ? [output] : [];
  for (const path of paths) {
    const stats = tryLstat(stagedPath(fetched, path));
    if (!stats || isOtherOutput(path) || !(stats.isFile() || stats.isDirectory() || stats.isSymbolicLink())) continue;
    arrived.set(path, stats);
    if (stats.isDirectory()) for (const { name } of entriesOf(stagedPath(fetched, path))) paths.push(`${path}/${name}`);
  }
  return arrived;
}

/** Removes what the command removed, or replaced by a folder or the reverse, unless it has changed here since. */
async function removeDeleted(
  manifest: Manifest,
  fetched: FetchedOutput,
  arrived: ReadonlyMap<string, Stats>,
): Promise<void> {
  for (const [path, copy] of [...fetched.before].reverse()) {
    const stats = tryLstat(path);
    if (manifest.get(path) !== copy || arrived.get(path)?.isDirectory() === stats?.isDirectory()) continue;
    if (isWithinOtherOutput(fetched, path)) continue;
    manifest.delete(path);
    if (stats?.isDirectory()) removeEmptyFolder(path);
    else if (await manifest.matches(copy, path, stats, Date.now())) removeFile(path);
  }
}

function isWithinOtherOutput({ output, isOtherOutput }: FetchedOutput, path: string): boolean {
  for (let at = path; at !== output; at = dirname(at)) if (isOtherOutput(at)) return true;
  return false;
}

function localizeLink(link: string, tree: string): void {
  const target = readlinkSync(link);
  if (!target.startsWith(`${tree}/`)) return;
  removeFile(link);
  symlinkSync(target.slice(tree.length), link);
}

function localizeDepfile(file: string, tree: string): void {
  const inMakeSyntax = tree.replace(/[ #]/g, '\\$&').replaceAll('$', '$$$$');
  writeFileSync(file, readFileSync(file, 'utf8').replaceAll(`${inMakeSyntax}/`, '/').replaceAll(`${tree}/`, '/'));
}

/** The last step is a rename within one folder, so the file is never seen in part, even across file systems. */
function place(staged: string, path: string): void {
  const tempName = `${dirname(path)}/.tsbuild-${process.pid}.draft`;
  try {
    moveFile(staged, tempName);
    renameSync(tempName, path);
  } finally {
    removeFile(tempName);
  }
}
