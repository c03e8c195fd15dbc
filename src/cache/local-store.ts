import { randomUUID } from 'node:crypto';
import { mkdirSync, utimesSync, writeFileSync } from 'node:fs';
import { hashFile } from '../fs/digest.ts';
import { removeFile, tryLstat, tryRead } from '../fs/operations.ts';
import { rename } from '../os/files.ts';
import { dirname, join } from '../os/paths.ts';
import { userCacheDir } from '../os/platform.ts';
import { type Blob, decodeEntry, encodeEntry, type Variant, withVariant } from './entry.ts';
import { evict, noteAddition } from './eviction.ts';
import type { CacheSettings } from './types.ts';

const DEFAULT_LIMIT = 5 * 1024 ** 3;

/**
 * The cache's folder: `ac/` and `cas/`, each cut up by the first two digits of the names. Every file is written
 * in `drafts/` and renamed, and none is ever changed in place, so any number of builds can share it with no lock.
 */
export class LocalStore {
  readonly dir: string;
  readonly limit: number;
  private readonly isPrivate: boolean;

  constructor({ dir, maxBytes }: CacheSettings) {
    this.isPrivate = typeof dir !== 'string';
    this.dir = typeof dir === 'string' ? dir : defaultFolder();
    this.limit = maxBytes ?? DEFAULT_LIMIT;
  }

  pathOf({ digest }: Blob): string {
    return this.path('cas', digest);
  }

  /** A damaged entry has none. */
  variants(key: string): Variant[] {
    const bytes = tryRead(this.path('ac', key));
    return (bytes && decodeEntry(key, bytes)) ?? [];
  }

  /** Of two builds that add to one entry at the same moment, one may lose its variant. That costs a miss. */
  async addVariant(key: string, variant: Variant): Promise<void> {
    const bytes = encodeEntry(key, withVariant(this.variants(key), variant));
    await this.withDraft(async (temp) => {
      writeFileSync(temp, bytes);
      this.publish(temp, this.path('ac', key), bytes.length);
    });
  }

  noteUse(key: string): void {
    touch(this.path('ac', key));
  }

  /** Whether the blob is there and whole. That counts as a use. */
  async has(blob: Blob): Promise<boolean> {
    const path = this.pathOf(blob);
    if (tryLstat(path)?.size !== blob.size) return false;
    touch(path);
    return (await hashFile(path, blob.size).catch(() => undefined)) === blob.digest;
  }

  /** `write` fills a new file and says what blob that is, or undefined to drop it. */
  addBlob<Made extends Blob>(write: (temp: string) => Promise<Made | undefined>): Promise<Made | undefined> {
    return this.withDraft(async (temp) => {
      const blob = await write(temp);
      if (blob) this.publish(temp, this.pathOf(blob), blob.size);
      return blob;
    });
  }

  evict(): void {
    if (tryLstat(`${this.dir}/drafts`)) evict(this.dir, this.limit);
  }

  private path(kind: 'ac' | 'cas', name: string): string {
    return `${this.dir}/${kind}/${name.slice(0, 2)}/${name}`;
  }

  private async withDraft<Result>(work: (temp: string) => Promise<Result>): Promise<Result> {
    const { dir } = this;
    // Each time, since the folder may be removed at any moment.
    if (!tryLstat(`${dir}/drafts`)) {
      const isNew = mkdirSync(dir, { recursive: true, mode: this.isPrivate ? 0o700 : 0o777 }) !== undefined;
      if (isNew) writeFileSync(`${dir}/.gitignore`, '*\n');
      mkdirSync(`${dir}/drafts`, { recursive: true });
    }
    const temp = `${dir}/drafts/${randomUUID()}`;
    try {
      return await work(temp);
    } finally {
      if (tryLstat(temp)) removeFile(temp);
    }
  }

  private publish(temp: string, path: string, size: number): void {
    mkdirSync(dirname(path), { recursive: true });
    touch(temp);
    rename(temp, path);
    noteAddition(this.dir, size);
  }
}

function defaultFolder(): string {
  return join(userCacheDir(), 'tsbuild', 'outputs');
}

function touch(path: string): void {
  try {
    const now = Date.now() / 1000;
    utimesSync(path, now, now);
  } catch {
    // Another user's file, or just evicted. Only the order of eviction suffers.
  }
}
