import { mkdirSync, readFileSync, readlinkSync, renameSync, type Stats, symlinkSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { entriesOf, moveFile, removeEmptyFolder, removeFile, tryLstat, tryRealpath } from '../../fs/operations.ts';
import { type Copy, contentOf, type Ledger, matches } from './ledger.ts';
import type { Workspace } from './workspace.ts';

/** One output that has arrived whole. */
export interface Delivery {
  /** Local and real. */
  readonly output: string;
  /** What the host had at and under that path before the command ran. */
  readonly before: ReadonlyMap<string, Copy>;
  /** The local folder, by its real path, where it was unpacked. */
  readonly staging: string;
  /** Whether it names files, which must be given their local paths. */
  readonly isDepfile: boolean;
  /** Whether a path is the output of another command, which may be half way through it. */
  isOthers(path: string): boolean;
}

/** Does here what the command did there. A file that it left alone is left alone, even if it was edited meanwhile. */
export async function install({ ledger, tree }: Workspace, delivery: Delivery): Promise<void> {
  const arrived = listArrivals(delivery);
  await removeDeleted(ledger, delivery, arrived);
  for (const [path, stats] of arrived) {
    const staged = delivery.staging + path;
    const content = await contentOf(staged, stats);
    if (content === ledger.get(path)?.content || content === delivery.before.get(path)?.content) continue;
    ledger.set(path, { content, stamp: '' });
    if (stats.isDirectory()) {
      mkdirSync(path, { recursive: true });
      continue;
    }
    if (stats.isSymbolicLink()) localizeLink(staged, tree);
    else if (delivery.isDepfile) localizeDepfile(staged, tree);
    place(staged, path);
  }
}

function listArrivals({ output, staging, isOthers }: Delivery): Map<string, Stats> {
  const arrived = new Map<string, Stats>();
  const above = dirname(staging + output);
  // A link among the folders above it would lead to files that the host never sent.
  const paths = tryRealpath(above) === above ? [output] : [];
  for (const path of paths) {
    const stats = tryLstat(staging + path);
    if (!stats || isOthers(path) || !(stats.isFile() || stats.isDirectory() || stats.isSymbolicLink())) continue;
    arrived.set(path, stats);
    if (stats.isDirectory()) for (const { name } of entriesOf(staging + path)) paths.push(`${path}/${name}`);
  }
  return arrived;
}

/** Removes what the command removed, or replaced by a folder or the reverse, unless it has changed here since. */
async function removeDeleted(ledger: Ledger, delivery: Delivery, arrived: ReadonlyMap<string, Stats>): Promise<void> {
  for (const [path, copy] of [...delivery.before].reverse()) {
    const stats = tryLstat(path);
    if (ledger.get(path) !== copy || arrived.get(path)?.isDirectory() === stats?.isDirectory()) continue;
    if (isWithinOthers(delivery, path)) continue;
    ledger.delete(path);
    if (stats?.isDirectory()) removeEmptyFolder(path);
    else if (await matches(copy, path, stats, Date.now())) removeFile(path);
  }
}

function isWithinOthers({ output, isOthers }: Delivery, path: string): boolean {
  for (let at = path; at !== output; at = dirname(at)) if (isOthers(at)) return true;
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
  const draft = `${dirname(path)}/.tsbuild-${process.pid}.draft`;
  try {
    moveFile(staged, draft);
    renameSync(draft, path);
  } finally {
    removeFile(draft);
  }
}
