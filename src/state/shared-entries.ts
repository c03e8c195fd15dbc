import type { ContentStamp, File } from '../fs/file.ts';
import type { FileTable } from '../fs/file-table.ts';
import type { Role } from './stamp-kinds.ts';

/** A discovered input as one or many records saw it. It never changes: a record that is restamped takes another. */
export class SharedEntry implements ContentStamp {
  readonly mtime: number;
  readonly size: number;
  readonly identity: number;
  readonly digest: number;
  private files: FileTable | undefined;
  private file: File | undefined;

  constructor(
    readonly name: string,
    { mtime, size, identity, digest }: ContentStamp,
    readonly role: Role | undefined,
  ) {
    this.mtime = mtime;
    this.size = size;
    this.identity = identity;
    this.digest = digest;
  }

  /** The file that it names, which is looked up once however many records ask. */
  fileIn<Producer>(files: FileTable<Producer>): File<Producer> {
    if (this.files !== files) {
      this.file = files.get(this.name);
      this.files = files;
    }
    return this.file as File<Producer>;
  }

  equals(other: SharedEntry): boolean {
    return (
      Object.is(this.mtime, other.mtime) &&
      Object.is(this.size, other.size) &&
      Object.is(this.identity, other.identity) &&
      Object.is(this.digest, other.digest) &&
      this.role === other.role
    );
  }
}

/** The discovered inputs of many records, each once. Thousands of objects include the same few hundred headers. */
export class SharedEntries {
  /** How many of them are in the file already. */
  stored = 0;
  /** Filled only when something is added, which a no-op never does. */
  private readonly byName = new Map<string, number[]>();
  private indexed = 0;

  constructor(readonly list: SharedEntry[] = []) {}

  /** The index of an equal entry, which is added if there is none. */
  intern(entry: SharedEntry): number {
    const { list, byName } = this;
    for (; this.indexed < list.length; this.indexed++) {
      const { name } = list[this.indexed] as SharedEntry;
      if (!byName.get(name)?.push(this.indexed)) byName.set(name, [this.indexed]);
    }
    return byName.get(entry.name)?.findLast((index) => list[index]?.equals(entry)) ?? list.push(entry) - 1;
  }
}
