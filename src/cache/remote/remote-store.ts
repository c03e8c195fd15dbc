import { closeSync, createReadStream, openSync } from 'node:fs';
import pLimit, { type LimitFunction } from 'p-limit';
import { sha256 } from '../../fs/digest.ts';
import { writeFully } from '../../fs/operations.ts';
import type { Blob, Variant } from '../entry.ts';
import { blobsOf, decodeEntry, encodeEntry, LARGEST_ENTRY, sameConditions, withVariant } from '../entry.ts';
import type { LocalStore } from '../local-store.ts';
import { type RemoteCache, RemoteError } from './remote-cache.ts';

const DOWNLOADS_AT_ONCE = 8;
const UPLOADS_AT_ONCE = 4;
/** How much longer than its step a download may take. */
const LONGEST_LOSS_MS = 10_000;
/** How long a server that failed is not asked. A watcher outlives most outages. */
const BACK_OFF_MS = 5 * 60 * 1000;
/** Smaller files may still be worth downloading, but this one must not be uploaded again at the same speed. */
const TOO_SLOW = new RemoteError(
  'is too slow: a download takes longer than its step, so such steps run here',
  'uploads',
);

/** Moves entries and blobs between the local store and a server. It backs off when the server fails, and warns once. */
export class RemoteStore {
  private readonly downloads = pLimit(DOWNLOADS_AT_ONCE);
  private readonly uploads = pLimit(UPLOADS_AT_ONCE);
  private pausedUntil = 0;
  private uploadsPausedUntil = 0;
  private warned = false;

  constructor(
    private readonly server: RemoteCache,
    private readonly readOnly: boolean,
    private readonly local: LocalStore,
    private readonly warn: (text: string) => void,
  ) {}

  async variants(key: string): Promise<Variant[]> {
    const chunks: Buffer[] = [];
    let size = 0;
    const receive = (chunk: Buffer): boolean => {
      chunks.push(chunk);
      size += chunk.length;
      return size <= LARGEST_ENTRY;
    };
    if (!(await this.download(() => this.server.getEntry(key, receive)))) return [];
    const variants = decodeEntry(key, Buffer.concat(chunks));
    if (!variants) this.warnOfDamage('an entry that is damaged');
    return variants ?? [];
  }

  /** Downloads blobs into the local store, and returns whether all arrived whole. Their step took `duration`. */
  async fetch(blobs: ReturnType<typeof blobsOf>, duration: number, wanted: () => boolean): Promise<boolean> {
    return allSucceed(blobs, this.downloads, async (blob) => {
      const deadline = performance.now() + duration + LONGEST_LOSS_MS;
      const isWorthwhile = (): boolean => wanted() && (performance.now() < deadline || this.backOff(TOO_SLOW));
      const write = (temp: string): Promise<Blob | undefined> => this.fetchInto(temp, blob, blob.mode, isWorthwhile);
      return wanted() && (await this.local.addBlob(write)) !== undefined;
    });
  }

  /** Uploads a variant of the local store. One that is not `fresh` is skipped if the server has it. */
  async share(key: string, variant: Variant, fresh: boolean): Promise<void> {
    const ask = (): Promise<Variant[]> => this.uploads(async () => (this.takesUploads ? this.variants(key) : []));
    if (!fresh && (await ask()).some((each) => sameConditions(each, variant))) return;
    // Blobs are sent without asking whether the server has them, which also replaces any that it holds damaged.
    const send = ({ digest, size }: Blob): Promise<boolean> =>
      this.upload(() =>
        this.server.putBlob(digest, { size, open: () => createReadStream(this.local.pathOf({ digest, size })) }),
      );
    if (!(await allSucceed(blobsOf(variant), this.uploads, send))) return;
    // The entry comes last, so that nobody finds it ahead of its blobs.
    await this.uploads(async () => {
      if (!this.takesUploads) return;
      const bytes = encodeEntry(key, withVariant(await this.variants(key), variant));
      await this.upload(() => this.server.putEntry(key, { size: bytes.length, open: () => [bytes] }));
    });
  }

  get isUploading(): boolean {
    return this.takesUploads && this.uploads.activeCount > 0;
  }

  /** Warns of bad data. The server stays in use, since the step now runs and its upload repairs the damage. */
  warnOfDamage(what: string): void {
    this.warnOnce(`sent ${what}; such steps run here`);
  }

  /** Ends all transfers, with no warning. */
  close(): void {
    this.warned = true;
    this.pausedUntil = Infinity;
    this.server.disconnect();
  }

  private get takesUploads(): boolean {
    return !this.readOnly && Date.now() >= Math.max(this.pausedUntil, this.uploadsPausedUntil);
  }

  private async fetchInto(temp: string, blob: Blob, mode = 0o666, wanted: () => boolean): Promise<Blob | undefined> {
    const hash = sha256();
    const fd = openSync(temp, 'wx', (mode & 0o666) | 0o400);
    let size = 0;
    const receive = (chunk: Buffer): boolean => {
      size += chunk.length;
      if (size > blob.size) return false;
      hash.update(chunk);
      writeFully(fd, chunk);
      return wanted();
    };
    const found = await this.download(() => this.server.getBlob(blob.digest, receive)).finally(() => closeSync(fd));
    if (!found || !wanted()) return undefined;
    if (size === blob.size && hash.digest('hex') === blob.digest) return blob;
    this.warnOfDamage('a file that does not match its digest');
    return undefined;
  }

  private async download(get: () => Promise<boolean>): Promise<boolean> {
    try {
      return Date.now() >= this.pausedUntil && (await get());
    } catch (error) {
      if (!(error instanceof RemoteError)) throw error;
      return this.backOff(error);
    }
  }

  private async upload(put: () => Promise<void>): Promise<boolean> {
    if (!this.takesUploads) return false;
    // Any other error means that another build has evicted the blob.
    return put().then(
      () => true,
      (error) => error instanceof RemoteError && this.backOff(error),
    );
  }

  /** Stops for a while whatever the error affects, and warns. */
  private backOff({ message, affects, advice }: RemoteError): false {
    const isDown = affects === 'everything';
    if (isDown && Date.now() < this.pausedUntil) return false;
    if (isDown) this.pausedUntil = Date.now() + BACK_OFF_MS;
    else if (affects === 'uploads') this.uploadsPausedUntil = Date.now() + BACK_OFF_MS;
    this.warnOnce(`${message}${isDown ? '; building without it' : ''}${advice ? ` (${advice})` : ''}`);
    if (isDown) this.server.disconnect();
    return false;
  }

  private warnOnce(text: string): void {
    if (!this.warned) this.warn(`the remote cache at ${this.server.name} ${text}`);
    this.warned = true;
  }
}

/** Whether `work` succeeds for every item. After a failure no more start, and it settles when none is under way. */
async function allSucceed<Item>(items: readonly Item[], limit: LimitFunction, work: (item: Item) => Promise<boolean>) {
  let failed = false;
  const errors: unknown[] = [];
  const attempt = async (item: Item): Promise<void> => {
    if (!failed && !(await work(item).catch((error) => void errors.push(error)))) failed = true;
  };
  await Promise.all(items.map((item) => limit(attempt, item)));
  if (errors.length > 0) throw errors[0];
  return !failed;
}
