import { STATUS_CODES } from 'node:http';
import { type Address, HttpClient } from './http-client.ts';
import { type Receiver, type RemoteCache, RemoteError, type Upload, type Variables } from './remote-cache.ts';

export type Transfer = 'download' | 'entry upload' | 'blob upload';

/** What differs between the kinds of server that keep `ac/<key>` and `cas/<digest>` over HTTP. */
export interface HttpServer {
  /** Its address for messages, without anything secret. */
  readonly name: string;
  locate(method: 'GET' | 'PUT', path: string): Address | Promise<Address>;
  /** What the user can do about this answer. */
  advise(status: number, transfer: Transfer): string | undefined;
  /** Throws if the start of a 404's body shows that more is missing than the file. */
  checkMiss?(excerpt: string): void;
}

/** How servers refuse a file for its size. bazel-remote answers 400 above its limit, and 507 above its capacity. */
export const TOO_LARGE = [400, 413, 507];

/** A cache that is read with GET and written with PUT. */
export class HttpCache implements RemoteCache {
  readonly name: string;
  private readonly client: HttpClient;

  readonly getEntry = (key: string, receive: Receiver) => this.get(`ac/${key}`, receive);
  readonly getBlob = (digest: string, receive: Receiver) => this.get(`cas/${digest}`, receive);
  readonly putEntry = (key: string, upload: Upload) => this.put(`ac/${key}`, upload, 'entry upload');
  readonly putBlob = (digest: string, upload: Upload) => this.put(`cas/${digest}`, upload, 'blob upload');

  constructor(
    private readonly server: HttpServer,
    env: Variables,
  ) {
    this.name = server.name;
    this.client = new HttpClient(env);
  }

  disconnect(): void {
    this.client.disconnect();
  }

  private async get(path: string, receive: Receiver): Promise<boolean> {
    const { status, excerpt } = await this.client.exchange(await this.server.locate('GET', path), undefined, receive);
    // To Bazel, and so to servers written for it, 204 is a miss too.
    if (![200, 204, 404].includes(status)) throw this.refusal(status, 'download');
    if (status === 404) this.server.checkMiss?.(excerpt);
    return status === 200;
  }

  private async put(path: string, upload: Upload, transfer: Transfer): Promise<void> {
    const { status } = await this.client.exchange(await this.server.locate('PUT', path), upload);
    if (status < 200 || status > 299) throw this.refusal(status, transfer);
  }

  private advise(status: number, transfer: Transfer): string | undefined {
    if (status === 407) return "check the proxy's credentials";
    // A proxy that cannot reach the server answers in its place.
    return this.server.advise(status, transfer) ?? (status >= 500 ? this.client.proxyAdvice : undefined);
  }

  private refusal(status: number, transfer: Transfer): RemoteError {
    const answer = `answered ${`${status} ${STATUS_CODES[status] ?? ''}`.trim()}`;
    const advice = this.advise(status, transfer);
    if (transfer === 'download') return new RemoteError(`${answer} to a download`, 'everything', advice);
    // One file that is too large says nothing about the others.
    const isTooLarge = transfer === 'blob upload' ? TOO_LARGE.includes(status) : status === 413;
    return new RemoteError(`${answer} to an upload`, isTooLarge ? 'nothing' : 'uploads', advice);
  }
}
