import { MISSING } from '../../fs/file.ts';
import { tryRealpath } from '../../fs/operations.ts';
import type { Graph } from '../../graph/graph.ts';
import type { FileNode, Task } from '../../graph/model.ts';
import { isAbsolute } from '../../os/paths.ts';
import { Places } from './places.ts';

/** The folders in which a tool looks for a name. Each is relative to the root (`''` for the root itself) or absolute. */
export interface SearchPath {
  readonly ordered: readonly string[];
  /** The tool's own folders. They come after the others, in an order that is not known. */
  readonly builtIn: readonly string[];
}

export interface Sought {
  /** The names to try in each folder, in order. */
  readonly names: readonly string[];
  /**
   * By default a search counts only if it leads to a file that was read, since an `#if` may have skipped it.
   *
   *   listed    it counts only if it leads there by the very path that the depfile has, which is quick to tell
   *   test      it counts wherever it leads, as `__has_include` does
   *   unlisted  it may have led to a file that the depfile leaves out. Files that the build makes are passed over.
   *   next      it goes on past the files that were read, as `#include_next` does
   */
  readonly kind?: 'listed' | 'test' | 'unlisted' | 'next' | undefined;
}

/** Repeats a tool's searches, and collects the places that it must have tried besides the files that it read. */
export class Lookups {
  /** Where nothing is. A file there would change the result. */
  readonly absent = new Set<FileNode>();
  /** Files that bear on the result and are not among those read. */
  readonly unlisted = new Set<FileNode>();
  /** The files read that some search led to. */
  readonly reached = new Set<FileNode>();
  private readonly places: Places;
  private lastNames: ReadonlySet<string> | undefined;

  constructor(
    readonly graph: Graph,
    private readonly task: Task,
    readonly read: ReadonlySet<FileNode>,
    /** What has been seen of each place so far. */
    private readonly sizes: Map<FileNode, number | undefined>,
  ) {
    this.places = Places.in(graph);
  }

  /** Says whether the search led to a file. */
  search({ names, kind }: Sought, { ordered, builtIn }: SearchPath): boolean {
    const { files, outputs } = this.graph;
    const places = this.places.of(names, ordered, builtIn);
    const firstWhere = (test: (file: FileNode) => boolean): number =>
      kind === 'next' ? places.findLastIndex(test) : places.findIndex(test);
    let end = firstWhere((file) => this.read.has(file) && this.isFile(file));
    if (end < 0 && kind === 'listed') return false;
    // gcc lists a system header by its real path.
    if (end < 0) end = firstWhere((file) => this.isFile(file) && this.isReadByRealPath(file));
    const isGuess = end < 0 && kind === 'unlisted';
    if (end < 0 && (kind === 'test' || isGuess)) end = firstWhere((file) => this.isFile(file));
    else if (end < 0) return false;

    const found = places[end];
    const isOfProject = found !== undefined && !isAbsolute(files.keyOf(found));
    const tried = found && end < ordered.length * names.length ? places.slice(0, end + 1) : places;
    const tops =
      !isOfProject && found && names.some((name) => name.includes('/'))
        ? this.places.of(names.map(firstPart), ordered, builtIn)
        : undefined;
    for (const [index, file] of tried.entries()) {
      if (isGuess && outputs.producerOf(file)) continue;
      // One entry for a missing `bits` stands for the hundred system headers under it.
      const top = tops?.[index];
      const isBare = top && this.sizeOf(top) === MISSING && !outputs.liesUnder(top) && !outputs.producerOf(top);
      this.note(isBare ? top : file);
    }
    return found !== undefined;
  }

  /** Notes a place that the tool tried. */
  note(file: FileNode): void {
    const { outputs } = this.graph;
    if (this.read.has(file)) this.reached.add(file);
    else if (outputs.producerOf(file) === this.task || outputs.folders.has(file) || outputs.liesUnder(file)) return;
    else if (this.isFile(file)) this.unlisted.add(file);
    else if (this.sizeOf(file) === MISSING) this.absent.add(file);
  }

  isFile(file: FileNode): boolean {
    return (this.sizeOf(file) ?? MISSING) >= 0;
  }

  /** Undefined in a folder that cannot be entered. */
  sizeOf(file: FileNode): number | undefined {
    if (this.sizes.has(file)) return this.sizes.get(file);
    let size: number | undefined;
    try {
      // Steps write under the root. The many empty places in the system's folders are looked at once in a build.
      if (this.read.has(file) || !isAbsolute(file.name)) file.restat();
      size = file.stat().size;
    } catch {
      // The tool could not look there either.
    }
    this.sizes.set(file, size);
    return size;
  }

  /** Resolving a path is slow, and leaves the last name as it is unless that is a link. */
  private isReadByRealPath(file: FileNode): boolean {
    const { files } = this.graph;
    this.lastNames ??= new Set([...this.read].map(lastName));
    if (!file.symlink && !files.spellings && !this.lastNames.has(lastName(file))) return false;
    return this.read.has(files.get(tryRealpath(file.path) ?? file.path));
  }
}

const firstPart = (name: string): string => (name.includes('/') ? name.slice(0, name.indexOf('/')) : name);
const lastName = ({ name }: FileNode): string => name.slice(name.lastIndexOf('/') + 1);
