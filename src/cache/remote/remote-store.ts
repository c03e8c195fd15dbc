import { closeSync, createReadStream, openSync } from 'node:fs';
import pLimit from 'p-limit';
import { sha256 } from '../../fs/digest.ts';
import { writeFully } from '../../fs/operations.ts';
import type { Blob, Variant } from '../entry.ts';
import { blobsOf, decodeEntry, encodeEntry, LARGEST_ENTRY, sameConditions, withVariant } from '../entry.ts';
import type { LocalStore } from '../local-store.ts';
import { HttpClient, ServerTrouble } from './http-client.ts';

const DOWNLOADS_AT_ONCE = 8;
const UPLOADS_AT_ONCE = 4;
/** How much longer than its step a download may take. */
const LONGEST_LOSS_MS = 10_000;
/** How long a server that failed is left alone. A watcher outlives most outages. */
const REST_MS = 5 * 60 * 1000;

/** The cache on a server, reached through the local one. Whatever the server does costs one warning at most. */
export class RemoteStore {
  private readonly client: HttpClient;
  private readonly downloads = pLimit(DOWNLOADS_AT_ONCE);
  private readonly uploads = pLimit(UPLOADS_AT_ONCE);
  private restsUntil = 0;
  private uploadsRestUntil: number;
  private warned = false;

  constructor(
    options: { url: string; token: string | undefined; readOnly: boolean },
    private readonly local: LocalStore,
    private readonly warn: (text: string) => void,
  ) {
    this.client = new HttpClient(options.url, options.token);
    this.uploadsRestUntil = options.readOnly ? Infinity : 0;
  }

  async variants(key: string): Promise<Variant[]> {
    const chunks: Buffer[] = [];
    let size = 0;
    const receive = (chunk: Buffer): boolean => {
      chunks.push(chunk);
      size += chunk.length;
      return size <= LARGEST_ENTRY;
    };
    if (!(await this.download(`ac/${key}`, receive))) return [];
    const variants = decodeEntry(key, Buffer.concat(chunks));
    if (!variants) this.distrust('an entry that is damaged');
    return variants ?? [];
  }

  /** Brings blobs into the local store, and says whether all have arrived whole. They took `duration` to make. */
  async fetch(blobs: ReturnType<typeof blobsOf>, duration: number, wanted: () => boolean): Promise<boolean> {
    return everyOne(blobs, this.downloads, async (blob) => {
      const deadline = performance.now() + duration + LONGEST_LOSS_MS;
      const worthIt = (): boolean => wanted() && (performance.now() < deadline || this.fallBehind());
      const write = (draft: string): Promise<Blob | undefined> => this.fetchInto(draft, blob, blob.mode, worthIt);
      return wanted() && (await this.local.addBlob(write)) !== undefined;
    });
  }

  /** Uploads a variant of the local store. Unless it is `fresh`, one that the server has already is left at that. */
  async share(key: string, variant: Variant, fresh: boolean): Promise<void> {
    const ask = (): Promise<Variant[]> => this.uploads(async () => (this.takesUploads ? this.variants(key) : []));
    if (!fresh && (await ask()).some((each) => sameConditions(each, variant))) return;
    // Without asking whether the server has them: that also replaces any that it holds damaged.
    const send = async (blob: Blob): Promise<boolean> =>
      this.upload(`cas/${blob.digest}`, blob.size, () => createReadStream(this.local.pathOf(blob)));
    if (!(await everyOne(blobsOf(variant), this.uploads, send))) return;
    // The entry comes last, so that nobody finds it ahead of its blobs.
    await this.uploads(async () => {
      if (!this.takesUploads) return;
      const bytes = encodeEntry(key, withVariant(await this.variants(key), variant));
      await this.upload(`ac/${key}`, bytes.length, () => [bytes]);
    });
  }

  get isUploading(): boolean {
    return this.takesUploads && this.uploads.activeCount > 0;
  }

  /** The server stays in use: the step runs, and its upload mends the damage. */
  distrust(what: string): void {
    this.tell(`sent ${what}; such steps run here`);
  }

  /** Ends all transfers, without a word. */
  close(): void {
    this.warned = true;
    this.restsUntil = Infinity;
    this.client.hangUp();
  }

  private get takesUploads(): boolean {
    return Date.now() >= Math.max(this.restsUntil, this.uploadsRestUntil);
  }

  private async fetchInto(draft: string, blob: Blob, mode = 0o666, wanted: () => boolean): Promise<Blob | undefined> {
    const hash = sha256();
    const fd = openSync(draft, 'wx', (mode & 0o666) | 0o400);
    let size = 0;
    const receive = (chunk: Buffer): boolean => {
      size += chunk.length;
      if (size > blob.size) return false;
      hash.update(chunk);
      writeFully(fd, chunk);
      return wanted();
    };
    const found = await this.download(`cas/${blob.digest}`, receive).finally(() => closeSync(fd));
    if (!found || !wanted()) return undefined;
    if (size === blob.size && hash.digest('hex') === blob.digest) return blob;
    this.distrust('a file that does not match its digest');
    return undefined;
  }

  private async download(path: string, receive: (chunk: Buffer) => boolean): Promise<boolean> {
    try {
      return Date.now() >= this.restsUntil && (await this.client.get(path, receive));
    } catch (error) {
      if (!(error instanceof ServerTrouble)) throw error;
      return this.giveUp(error);
    }
  }

  private async upload(path: string, size: number, open: () => Iterable<Buffer> | AsyncIterable<Buffer>) {
    try {
      if (!this.takesUploads) return false;
      await this.client.put(path, { size, open });
      return true;
    } catch (error) {
      // Another build has evicted the blob.
      if (!(error instanceof ServerTrouble)) return false;
      if (error.status === undefined) return this.giveUp(error);
      // One file that is too large says nothing about the others.
      if (error.status !== 413) this.uploadsRestUntil = Date.now() + REST_MS;
      this.tell(`${error.message}${advice(error.status, true)}`);
      return false;
    }
  }

  /** Smaller files may still be worth their download, but this one is not to go up again at the same pace. */
  private fallBehind(): false {
    this.uploadsRestUntil = Math.max(this.uploadsRestUntil, Date.now() + REST_MS);
    this.tell('is too slow: a download takes longer than its step, so such steps run here');
    return false;
  }

  private giveUp({ message, status }: ServerTrouble): false {
    if (Date.now() < this.restsUntil) return false;
    this.restsUntil = Date.now() + REST_MS;
    this.tell(`${message}; building without it${advice(status, false)}`);
    this.client.hangUp();
    return false;
  }

  private tell(text: string): void {
    if (!this.warned) this.warn(`the remote cache at ${this.client.name} ${text}`);
    this.warned = true;
  }
}

function advice(status: number | undefined, uploading: boolean): string {
  if (status === 401 || status === 403)
    return ` (check TSBUILD_CACHE_TOKEN${uploading ? ', or use --remote-cache-read-only' : ''})`;
  if (status !== undefined && status >= 300 && status < 400) return ' (redirects are not followed: give the final URL)';
  if (!uploading) return '';
  if (status === 400) return ' (bazel-remote needs --disable_http_ac_validation)';
  if (status === 405) return ' (allow PUT, or use --remote-cache-read-only)';
  return status === 413 ? ' (raise its limit: in nginx, client_max_body_size)' : '';
}

/** Whether `work` succeeds for every item. After a failure no more start, and it settles when none is under way. */
async function everyOne<Item>(
  items: readonly Item[],
  limit: (work: () => Promise<void>) => Promise<void>,
  work: (item: Item) => Promise<boolean>,
): Promise<boolean> {
  let good = true;
  const attempt = async (item: Item): Promise<void> => {
    let passed = false;
    try {
      passed = good && (await work(item));
    } finally {
      if (!passed) good = false;
    }
  };
  const results = await Promise.allSettled(items.map((item) => limit(() => attempt(item))));
  for (const result of results) if (result.status === 'rejected') throw result.reason;
  return good;
}
