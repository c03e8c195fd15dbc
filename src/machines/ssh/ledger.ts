import { folderOf, Manifest, type Stamp, unknown } from './manifest.ts';

const FORMAT = 2;

type Row = [name: string, content: string, stamp?: Stamp | null | undefined, named?: true];
type Line = [format: number, ...folders: [folder: string, rows: Row[]][]];

/**
 * The manifest as text, which the host keeps between builds. A build adds one line of JSON with the entries that it
 * changed, since sending all of a large project's takes longer than most steps. A later row replaces an earlier one.
 */
export class Ledger {
  readonly manifest: Manifest;
  /** How many rows the text has. Undefined if it cannot be read, and so cannot be added to. */
  private readonly rows: number | undefined;

  constructor(text: string) {
    try {
      this.manifest = new Manifest();
      this.rows = text.split('\n').reduce((sum, line) => sum + this.read(JSON.parse(line)), 0);
    } catch {
      // The text is missing, truncated or of another format, so no copy on the host is trusted.
      this.manifest = new Manifest();
    }
  }

  /** Makes the manifest list exactly the paths that the host has. */
  keepOnly(present: readonly string[]): void {
    const { manifest } = this;
    for (const path of present) if (!manifest.has(path)) manifest.set(path, unknown());
    if (manifest.size === present.length) return;
    const kept = new Set(present);
    for (const [path, { content }] of manifest) {
      if (kept.has(path)) continue;
      manifest.delete(path);
      // Its row says no more than a new one would.
      if (content === '') manifest.unsaved.delete(path);
    }
  }

  /** What to add to the text. Undefined if it is better replaced, since it would have too many outdated rows. */
  addition(): string | undefined {
    const { unsaved, size } = this.manifest;
    return this.rows === undefined || this.rows + unsaved.size > 1.25 * size ? undefined : `\n${this.line(unsaved)}`;
  }

  whole(): string {
    return this.line(this.manifest.keys());
  }

  /** Returns the number of rows. */
  private read([format, ...folders]: Line): number {
    if (format !== FORMAT) throw new Error(`the ledger has format ${format}`);
    let count = 0;
    for (const [folder, rows] of folders) {
      const prefix = folder === '/' ? folder : `${folder}/`;
      for (const row of rows) {
        const entry = { content: row[1], stamp: row[2] ?? undefined, named: row[3] === true };
        this.manifest.setSaved(folder, prefix + row[0], entry);
      }
      count += rows.length;
    }
    return count;
  }

  /** A path that has no entry is written as unknown, so that its earlier row is never trusted again. */
  private line(paths: Iterable<string>): string {
    const folders = new Map<string, Row[]>();
    for (const path of paths) {
      const { content, stamp, named } = this.manifest.get(path) ?? unknown();
      const [folder, name] = [folderOf(path), path.slice(path.lastIndexOf('/') + 1)];
      if (!folders.has(folder)) folders.set(folder, []);
      folders.get(folder)?.push(named ? [name, content, stamp, true] : [name, content, stamp]);
    }
    return JSON.stringify([FORMAT, ...folders]);
  }
}
