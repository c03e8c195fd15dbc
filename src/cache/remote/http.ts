import { type Agent, type ClientRequest, type IncomingMessage, STATUS_CODES } from 'node:http';
import { unescape as decode } from 'node:querystring';
import { Readable } from 'node:stream';
import { errorCode, messageOf } from '../../base/system-errors.ts';
import { type Receiver, type RemoteCache, RemoteError, type Upload } from './remote-cache.ts';
import { StallTimer } from './stall-timer.ts';

const MOST_SLOW_IN_A_ROW = 5;

const UPLOAD_ADVICE: Readonly<Record<number, string>> = {
  400: 'bazel-remote needs --disable_http_ac_validation',
  405: 'allow PUT, or use --remote-cache-read-only',
  413: 'raise its limit: in nginx, client_max_body_size',
};

/** GET and PUT of `ac/<key>` and `cas/<digest>` below one URL. Redirects are not followed, so credentials go nowhere else. */
export class HttpCache implements RemoteCache {
  readonly name: string;
  private readonly url: URL;
  private readonly transport: Pick<typeof import('node:http'), 'request' | 'Agent'>;
  private readonly agent: Agent;
  private readonly headers: Record<string, string>;
  private readonly requests = new Set<ClientRequest>();
  private slowInARow = 0;

  readonly getEntry = (key: string, receive: Receiver) => this.get(`ac/${key}`, receive);
  readonly getBlob = (digest: string, receive: Receiver) => this.get(`cas/${digest}`, receive);
  readonly putEntry = (key: string, upload: Upload) => this.put(`ac/${key}`, upload);
  readonly putBlob = (digest: string, upload: Upload) => this.put(`cas/${digest}`, upload);

  constructor(address: string, token: string | undefined) {
    const url = new URL(address);
    const basic = (pair: string): string => `Basic ${Buffer.from(pair).toString('base64')}`;
    const secret = token?.trim();
    const login = (url.username || url.password) && basic(`${decode(url.username)}:${decode(url.password)}`);
    // A bearer token cannot hold a colon.
    const authorization = secret ? (secret.includes(':') ? basic(secret) : `Bearer ${secret}`) : login;
    this.headers = authorization ? { authorization } : {};
    this.url = Object.assign(url, { username: '', password: '' });
    this.name = url.origin;
    this.transport = process.getBuiltinModule(url.protocol === 'https:' ? 'node:https' : 'node:http');
    this.agent = new this.transport.Agent({ keepAlive: true });
  }

  private async get(path: string, receive: Receiver): Promise<boolean> {
    const status = await this.exchange(path, undefined, receive);
    if (status !== 200 && status !== 404) throw refusal(status, false);
    return status === 200;
  }

  private async put(path: string, upload: Upload): Promise<void> {
    const status = await this.exchange(path, upload, undefined);
    if (status < 200 || status > 299) throw refusal(status, true);
  }

  disconnect(): void {
    for (const request of this.requests) request.destroy(new RemoteError('was given up'));
    this.agent.destroy();
  }

  private async exchange(path: string, upload: Upload | undefined, receive: Receiver | undefined): Promise<number> {
    const request = this.open(path, upload);
    let stopReason: unknown;
    const stop = (reason: unknown): void => {
      stopReason ??= reason;
      request.destroy(new Error('stopped'));
    };
    const timer = new StallTimer(() => stop(new RemoteError('is too slow to answer')));
    const body = upload && Readable.from(upload.open(), { objectMode: false });
    let response: IncomingMessage | undefined;
    this.requests.add(request);
    try {
      response = await new Promise<IncomingMessage>((resolve, reject) => {
        request.on('response', resolve).on('error', reject);
        if (!body) request.end();
        body?.on('error', stop).pipe(request);
        body?.on('data', (chunk: Buffer) => timer.noteBytes(chunk.length));
      });
      const status = response.statusCode ?? 0;
      for await (const chunk of response) {
        // The body of any other answer is read only to keep the connection, and does not extend the time limit.
        if (status !== 200 || !receive) continue;
        timer.noteBytes(chunk.length);
        try {
          if (!receive(chunk)) break;
        } catch (error) {
          stop(error);
        }
      }
      this.slowInARow = timer.slow ? this.slowInARow + 1 : 0;
      if (this.slowInARow >= MOST_SLOW_IN_A_ROW) stopReason ??= new RemoteError('is too slow to answer');
      if (stopReason) throw stopReason;
      return status;
    } catch (error) {
      if (stopReason || error instanceof RemoteError) throw stopReason ?? error;
      // The server may close an idle connection just as it is used again.
      if (!response && request.reusedSocket && errorCode(error) === 'ECONNRESET')
        return this.exchange(path, upload, receive);
      throw new RemoteError(
        `${response ? 'broke off' : 'cannot be reached'} (${errorCode(error) ?? messageOf(error)})`,
      );
    } finally {
      timer.stop();
      body?.destroy();
      if (!request.writableEnded) request.destroy();
      this.requests.delete(request);
    }
  }

  private open(path: string, upload: Upload | undefined): ClientRequest {
    const url = new URL(this.url);
    url.pathname = `${url.pathname.replace(/\/+$/, '')}/${path}`;
    const content = upload && { 'content-length': upload.size, 'content-type': 'application/octet-stream' };
    const options = { method: upload ? 'PUT' : 'GET', agent: this.agent, headers: { ...this.headers, ...content } };
    try {
      return this.transport.request(url, options);
    } catch (error) {
      if (errorCode(error) !== 'ERR_INVALID_CHAR') throw error;
      throw new RemoteError('cannot be sent the token, which holds a character that HTTP does not allow');
    }
  }
}

function refusal(status: number, uploading: boolean): RemoteError {
  const answer = `${status} ${STATUS_CODES[status] ?? ''}`.trim();
  // One file that is too large says nothing about the others.
  const affects = !uploading ? 'everything' : status === 413 ? 'nothing' : 'uploads';
  let advice = uploading ? UPLOAD_ADVICE[status] : undefined;
  if (status >= 300 && status < 400) advice = 'redirects are not followed: give the final URL';
  if (status === 401 || status === 403)
    advice = `check TSBUILD_CACHE_TOKEN${uploading ? ', or use --remote-cache-read-only' : ''}`;
  return new RemoteError(`answered ${answer} to ${uploading ? 'an upload' : 'a download'}`, affects, advice);
}
