import { basename, dirname, folderPrefix, isAbsolute, join, relative, resolve } from '../os/paths.ts';
import { IS_POSIX } from '../os/platform.ts';
import { File } from './file.ts';
import { foldIn } from './folding.ts';
import { tryReadlink, tryRealpath } from './operations.ts';
import { splitAtPath, startsPath } from './path-in-text.ts';
import { Spellings } from './spellings.ts';

/** Anything that keeps a relative path from being a name as it stands. */
const NEEDS_NORMALIZING = IS_POSIX ? /^\/|(?:^|\/)\.\.?(?:\/|$)|\/\/|\/$/ : /^\/|(?:^|\/)\.\.?(?:\/|$)|\/\/|\/$|[\\:]/;

const SLASH = '/'.charCodeAt(0);

/** The name of the folder that holds `name`; `'.'` for the root itself. */
export function parentName(name: string): string {
  // By hand: `lastIndexOf` is a call into V8's runtime, and this runs for every file.
  let slash = name.length - 1;
  while (slash >= 0 && name.charCodeAt(slash) !== SLASH) slash--;
  if (slash === 2 && !IS_POSIX && name[1] === ':') return name.slice(0, 3);
  return slash < 0 ? '.' : name.slice(0, slash || 1);
}

let lastRoot = { path: '', spelt: '' };

/** JSON text with the root's path made symbolic, so that moving the folder changes no record. */
export function withoutRoot(json: string, root: string): string {
  if (root !== lastRoot.path) lastRoot = { path: root, spelt: JSON.stringify(root).slice(1, -1) };
  const { spelt } = lastRoot;
  if (!IS_POSIX)
    json = splitAtPath(json, spelt.replaceAll('/', '\\\\'), (_, after) => /^[\\/"=]/.test(after)).join('<root>');
  if (root === '/' || !json.includes(spelt)) return json;
  // With `=` for a compiler's `-ffile-prefix-map=<root>=.`.
  return splitAtPath(json, spelt, (before, after) => /^[/"=]/.test(after) && startsPath(before)).join('<root>');
}

/** Gives every spelling of a path the same `File`. */
export class FileTable<Producer = unknown> {
  /** By root-relative name, or by absolute path for those outside the root. */
  private readonly files = new Map<string, File<Producer>>();
  private readonly folders = new Map<string, string>();
  private readonly realFolders = new Map<string, string>();
  private readonly base: string;
  /** Undefined where the root's file system compares names byte by byte. */
  readonly spellings: Spellings | undefined;
  /** For each file that a listing has spelt unlike its key: that key, and the listing's path. */
  private respelt: Map<File, { key: string; listed: string }> | undefined;

  /** Says what the build knows of a key that has no file yet. */
  expected: ((key: string) => Pick<File<Producer>, 'producer' | 'named'> | undefined) | undefined;

  /** `root` is absolute and has no link in it. */
  constructor(readonly root: string) {
    this.base = folderPrefix(root);
    const fold = foldIn(root);
    this.spellings = fold && new Spellings(root, fold);
  }

  /** The file at `path`, taken from the folder `dir`, which is itself relative to the root or absolute. */
  get(path: string, dir = ''): File<Producer> {
    const joined = dir === '' || isAbsolute(path) ? path : `${dir}/${path}`;
    let file = this.files.get(joined);
    if (file) return file;
    const key = this.key(joined);
    if (key !== joined) file = this.files.get(key);
    if (!file) {
      const folder = this.folderOf(key);
      if (!isAbsolute(key)) file = new File(key, this.base, folder);
      else if (isAbsolute(joined)) file = new File(key, '', folder);
      else file = new OutsideFile(relative(this.root, key), key, folder);
      if (this.expected) Object.assign(file, this.expected(key));
      this.files.set(key, file);
    }
    return file;
  }

  /** As `get`, for a path that was read from the disk. The file takes that spelling, unless the script names it. */
  listed(path: string, dir = ''): File<Producer> {
    const file = this.get(path, dir);
    const { spellings } = this;
    if (!spellings) return file;
    const key = this.keyOf(file);
    const listed = this.normalized(dir === '' || isAbsolute(path) ? path : `${dir}/${path}`);
    if (file.producer || isAbsolute(key) || isAbsolute(listed)) return file;
    if (listed === key && !this.respelt?.has(file)) return file;
    this.respelt ??= new Map();
    this.respelt.set(file, { key, listed });
    file.name = spellings.asListed(listed);
    return file;
  }

  /** The file's name as the last listing spelt it, even if the script spells it otherwise. */
  nameOnDisk(file: File): string {
    return this.respelt?.get(file)?.listed ?? file.name;
  }

  /** Whether the two names are different spellings of one. */
  differInSpelling(a: string, b: string): boolean {
    return this.spellings !== undefined && a !== b && this.spellings.fold(a) === this.spellings.fold(b);
  }

  /** The entry of a folder that has this name. */
  child(folder: File<Producer>, name: string): File<Producer> {
    return this.listed(name, folder.name === '.' ? '' : this.nameOnDisk(folder));
  }

  /** The file at `path`, if the build knows of it. */
  find(path: string): File<Producer> | undefined {
    const key = this.files.has(path) ? path : this.key(path);
    return this.files.get(key) ?? (this.expected?.(key) && this.get(key));
  }

  /** The one spelling that stands for all: root-relative inside the root, absolute outside. */
  key(path: string): string {
    const normal = this.normalized(path);
    const key = this.spellings?.choose(normal) ?? normal;
    // The root's own path may have been spelt otherwise.
    return key !== normal && isAbsolute(key) ? this.key(key) : key;
  }

  /** As `key`, but in the path's own case and Unicode form. */
  normalized(path: string): string {
    if (!NEEDS_NORMALIZING.test(path)) return path;
    const absolute = resolve(this.root, path);
    return this.inside(absolute) ?? this.inside(this.throughLinks(absolute)) ?? absolute;
  }

  /** The key of a file, without the cost of normalizing in the common case. */
  keyOf(file: File): string {
    return file instanceof OutsideFile ? file.path : (this.respelt?.get(file)?.key ?? file.name);
  }

  /** An absolute path with the links among its folders resolved. */
  throughLinks(absolute: string): string {
    const folder = dirname(absolute);
    if (folder === absolute) return absolute;
    const real = this.realFolder(folder);
    return real === folder ? absolute : join(real, basename(absolute));
  }

  /** An absolute folder with all its links resolved, whether or not it exists yet. */
  realFolder(folder: string): string {
    let real = this.realFolders.get(folder);
    if (real === undefined) {
      real = tryRealpath(folder) ?? this.futurePath(folder);
      this.realFolders.set(folder, real);
    }
    return real;
  }

  /** The real path that a missing folder will have. It may be a link to one that a step has yet to make. */
  private futurePath(folder: string): string {
    const path = this.throughLinks(folder);
    const target = tryReadlink(path);
    if (target === undefined) return path;
    // This ends a cycle of links.
    this.realFolders.set(folder, path);
    return this.realFolder(resolve(dirname(path), target));
  }

  /** The folders that were found to lead through a link into the root, out of it or within it, each with its real path. */
  linkedFolders(): [folder: string, real: string][] {
    const isInside = (path: string): boolean => this.inside(path) !== undefined;
    return [...this.realFolders].filter(([folder, real]) => real !== folder && (isInside(folder) || isInside(real)));
  }

  all(): IterableIterator<File<Producer>> {
    return this.files.values();
  }

  /** Forgets all that a build has seen of the disk, so that another can start. */
  forget(): void {
    this.realFolders.clear();
    for (const file of this.files.values()) file.invalidate().writer = undefined;
  }

  private folderOf(key: string): string {
    const name = parentName(key);
    const known = this.folders.get(name);
    if (known === undefined) this.folders.set(name, name);
    return known ?? name;
  }

  private inside(absolute: string): string | undefined {
    if (folderPrefix(absolute) === this.base) return '.';
    return absolute.startsWith(this.base) ? absolute.slice(this.base.length) : undefined;
  }
}

/** Named as `../x`, so that its record survives a move of the root together with its neighbours. */
class OutsideFile<Producer> extends File<Producer> {
  constructor(
    name: string,
    private readonly absolute: string,
    folder: string,
  ) {
    super(name, '', folder);
  }

  override get path(): string {
    return this.absolute;
  }
}
