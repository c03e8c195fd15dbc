/** The stamps that only a trace gives: of a link, of a folder that was listed, and of one that was only found. */
import type { Dirent } from 'node:fs';
import { digestText, shorten } from '../fs/digest.ts';
import { type ContentStamp, FOLDER, LINK, NO_CONTENT } from '../fs/file.ts';
import { entriesOf, tryStat } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { isListing, markListing } from '../state/stamp-kinds.ts';
import { isNeverInput } from './discover.ts';

export type TracedKind = 'link' | 'listing' | 'folder';

const SOME_FOLDER: ContentStamp = { mtime: 0, size: FOLDER, identity: 1, digest: NO_CONTENT };

/** Which of these stamps a discovered input has, if any. */
export function tracedKindOf(stamp: ContentStamp): TracedKind | undefined {
  if (stamp.size === LINK) return 'link';
  if (isListing(stamp)) return 'listing';
  return stamp.size === FOLDER && stamp.digest === NO_CONTENT ? 'folder' : undefined;
}

/** What is in a folder, sorted by whether a build can change it. */
export interface Contents {
  /** What the user put there. In an output directory, all that is there. */
  readonly sources: readonly FileNode[];
  /** Those sources that are folders or links, each as its name with a mark. A listing shows that too. */
  readonly marked: readonly string[];
  /** The declared outputs, and the folders that hold some, whether they exist yet or not. */
  readonly declared: readonly FileNode[];
  /** What other tasks have written by the patterns of their `makes`. */
  readonly matched: readonly FileNode[];
}

/** Takes those stamps for one graph. */
export class TracedStamps {
  private readonly declared = new Map<FileNode, FileNode[]>();

  constructor(private readonly graph: Graph) {}

  /** The file's stamp of that kind as things stand, or undefined if it is no such thing now. */
  of(task: Task, file: FileNode, kind: TracedKind): ContentStamp | undefined {
    if (kind === 'link') return file.stat().symlink ? file.outputStamp() : undefined;
    if (kind === 'folder') return tryStat(file.path)?.isDirectory() ? SOME_FOLDER : undefined;
    const digest = this.listingDigest(task, file);
    return digest === undefined ? undefined : markListing({ ...SOME_FOLDER, digest: shorten(digest) });
  }

  /** Whether a discovered input is as recorded, or undefined if its stamp is of no such kind. */
  same(task: Task, file: FileNode, recorded: ContentStamp): boolean | undefined {
    const kind = tracedKindOf(recorded);
    return kind && this.of(task, file, kind)?.digest === recorded.digest;
  }

  /**
   * The digest of the names in a folder. Outputs count as the script declares them, and not as they come and go, so it is
   * the same before, during and after a build. A folder that holds outputs need not exist for that.
   */
  listingDigest(task: Task, folder: FileNode): string | undefined {
    const stats = tryStat(folder.path);
    if (stats ? !stats.isDirectory() : !this.graph.outputs.liesUnder(folder)) return undefined;
    const { sources, marked, declared, matched } = this.contentsOf(task, folder);
    const names = [...sources, ...declared, ...(sources.length === 0 ? matched : [])].map((file) => file.name);
    return digestText(names.concat(marked).sort().join('\0'));
  }

  contentsOf(task: Task, folder: FileNode): Contents {
    const { graph } = this;
    const { files, outputs } = graph;
    const sources: FileNode[] = [];
    const matched: FileNode[] = [];
    const marked: string[] = [];
    for (const entry of entriesIn(folder)) {
      const file = files.child(folder, entry.name);
      if (file.producer || outputs.liesUnder(file) || isNeverInput(graph, file)) continue;
      const [owner] = outputs.patterns.ownersOf(file);
      if (!owner) sources.push(file);
      else if (owner !== task) matched.push(file);
      if (!owner && !entry.isFile()) marked.push(`${file.name}/${entry.isDirectory() ? '' : 'link'}`);
    }
    return { sources, marked, declared: this.declaredIn(folder), matched };
  }

  private declaredIn(folder: FileNode): FileNode[] {
    const { files, outputs } = this.graph;
    let found = this.declared.get(folder);
    if (!found) {
      const key = files.keyOf(folder);
      const start = key === '.' ? 0 : key.length + 1;
      const names = new Set(outputs.under(key).map((file) => files.keyOf(file).slice(start).split('/', 1).join()));
      found = [...names].map((name) => files.child(folder, name));
      this.declared.set(folder, found);
    }
    return found;
  }
}

/** A folder that may not be read shows no names to a command either. */
function entriesIn(folder: FileNode): Dirent[] {
  try {
    return entriesOf(folder.path);
  } catch {
    return [];
  }
}
