import { readlinkSync } from 'node:fs';
import { type FileTable, parentName } from '../fs/file-table.ts';
import { Listing } from '../fs/listing.ts';
import { basename, dirname, folderPrefix, isAbsolute, resolve } from '../os/paths.ts';
import { type FileNode, NONE, type StatePlace, type Task } from './model.ts';
import { OutputPatterns } from './output-patterns.ts';

const LONGEST_LINK_CHAIN = 40;

/** All declared outputs, and the question of who makes a given path. */
export class OutputIndex {
  /** Those that the script marks as directories, by a final `/`. */
  readonly folders = new Set<FileNode>();
  /** Those that their steps may leave unwritten. */
  readonly optional = new Set<FileNode>();
  /** Stale outputs that stay on disk. Globs and input folders leave them out, since a clean build would not have them. */
  readonly leftOut = new Set<FileNode>();
  readonly patterns: OutputPatterns;
  private declared: FileNode[] = [];
  private listAll: (() => FileNode[]) | undefined;
  /** Every folder that has an output somewhere under it. */
  private readonly holders = new Set<string>();
  private readonly owners = new Map<string, Task | null>();
  private readonly aliases = new Map<string, string>();
  private readonly stateKeys = new Set<string>();
  private readonly statePatterns: Listing[] = [];
  private sorted: FileNode[] | undefined;

  constructor(private readonly files: FileTable<Task>) {
    this.patterns = new OutputPatterns(files, (base) => this.addHolder(base));
  }

  declare(file: FileNode, task: Task): void {
    file.producer = task;
    this.declared.push(file);
    this.addHolder(file.folder);
  }

  /** For outputs whose files are made on demand: takes their folders, and a function that lists every output of the graph. */
  declareLater(folders: readonly string[], listAll: () => FileNode[]): void {
    for (const folder of folders) this.addHolder(folder);
    this.listAll = listAll;
  }

  declareState(places: readonly StatePlace[]): void {
    for (const place of places) {
      if (place instanceof Listing) this.statePatterns.push(place);
      else this.stateKeys.add(this.files.keyOf(place));
    }
  }

  /** Whether some step declares the file as its state. */
  isState(file: FileNode): boolean {
    if (this.statePatterns.some((listing) => listing.matches(file.path))) return true;
    if (this.stateKeys.size === 0) return false;
    for (let key = this.files.keyOf(file), below = ''; key !== below; below = key, key = parentName(key))
      if (this.stateKeys.has(key)) return true;
    return false;
  }

  /** The declared outputs inside a folder, given by its key. */
  under(key: string): readonly FileNode[] {
    const { files } = this;
    const { root } = files;
    if (isAbsolute(key) && root.startsWith(folderPrefix(key))) {
      return this.all.filter((file) => file.path.startsWith(folderPrefix(key)));
    }
    if (!this.holders.has(key)) return NONE;
    if (key === '.') return this.all.filter((file) => file.name !== '.' && !isAbsolute(files.keyOf(file)));
    this.sorted ??= this.all.toSorted((a, b) => (files.keyOf(a) < files.keyOf(b) ? -1 : 1));
    // '0' is the character after '/'.
    return this.sorted.slice(this.lowerBound(`${key}/`), this.lowerBound(`${key}0`));
  }

  /** The task whose pattern matches the file, or else whose output directory holds it. */
  ownerOf(file: FileNode): Task | undefined {
    return this.patterns.ownersOf(file)[0] ?? this.ownerOfFolder(file.folder);
  }

  /** The task that declares the file, or a directory that holds it. */
  producerOf(file: FileNode): Task | undefined {
    return file.producer ?? this.ownerOf(file);
  }

  /** Whether some declared output lies inside the folder. */
  liesUnder(folder: FileNode): boolean {
    return this.holders.has(this.files.keyOf(folder));
  }

  ownerOfFolder(key: string): Task | undefined {
    let owner = this.owners.get(key);
    if (owner !== undefined) return owner ?? undefined;
    const parent = parentName(key);
    owner = this.files.find(key)?.producer ?? (parent === key ? undefined : this.ownerOfFolder(parent));
    this.owners.set(key, owner ?? null);
    return owner;
  }

  /** The task that makes what the file leads to, where it or a folder above it is a link. */
  producerThroughLinks(start: FileNode): Task | undefined {
    const { files } = this;
    let file = start;
    for (let hops = 0; hops < LONGEST_LINK_CHAIN; hops++) {
      const real = this.realFolder(file.folder);
      if (real !== file.folder) file = files.get(basename(file.path), real);
      else if (file.stat().symlink) file = files.get(resolve(dirname(file.path), readlinkSync(file.path)));
      else return undefined;
      const producer = this.producerOf(file);
      if (producer) return producer;
    }
    return undefined;
  }

  /** Forgets what a build has seen of the disk, so that another can start. */
  forget(): void {
    this.aliases.clear();
    this.leftOut.clear();
  }

  private get all(): readonly FileNode[] {
    this.declared = this.listAll?.() ?? this.declared;
    this.listAll = undefined;
    return this.declared;
  }

  private addHolder(key: string): void {
    for (let folder = key; !this.holders.has(folder); folder = parentName(folder)) this.holders.add(folder);
  }

  private realFolder(key: string): string {
    let real = this.aliases.get(key);
    if (real === undefined) {
      const { files } = this;
      real = files.key(files.realFolder(resolve(files.root, key)));
      this.aliases.set(key, real);
    }
    return real;
  }

  private lowerBound(key: string): number {
    const sorted = this.sorted ?? [];
    let [low, high] = [0, sorted.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.files.keyOf(sorted[middle] as FileNode) < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
