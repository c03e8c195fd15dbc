import { type Agent, type ClientRequest, type IncomingMessage, STATUS_CODES } from 'node:http';
import { unescape as decode } from 'node:querystring';
import { Readable } from 'node:stream';
import { errorCode, messageOf } from '../../base/system-errors.ts';
import { StallTimer } from './stall-timer.ts';

const MOST_SLUGGISH_IN_A_ROW = 5;

/** The server is in the way. The message completes "the remote cache …", and holds nothing that the server sent. */
export class ServerTrouble extends Error {
  constructor(
    message: string,
    readonly status?: number,
  ) {
    super(message);
  }
}

export interface Upload {
  readonly size: number;
  open(): Iterable<Uint8Array> | AsyncIterable<Uint8Array>;
}

/** Takes the pieces of a download, and says whether it wants more. */
export type Receiver = (chunk: Buffer) => boolean;

/** GET and PUT below one URL. Redirects are not followed, so the credentials go nowhere else. */
export class HttpClient {
  /** The URL without anything that may be secret. */
  readonly name: string;
  private readonly url: URL;
  private readonly transport: Pick<typeof import('node:http'), 'request' | 'Agent'>;
  private readonly agent: Agent;
  private readonly headers: Record<string, string>;
  private readonly live = new Set<ClientRequest>();
  private sluggish = 0;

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

  /** Says whether it is there. What `receive` throws comes out as it is. */
  async get(path: string, receive: Receiver): Promise<boolean> {
    const status = await this.exchange(path, undefined, receive);
    if (status !== 200 && status !== 404) throw refusal(status, 'a download');
    return status === 200;
  }

  async put(path: string, upload: Upload): Promise<void> {
    const status = await this.exchange(path, upload, undefined);
    if (status < 200 || status > 299) throw refusal(status, 'an upload');
  }

  /** Ends every transfer under way, and all connections. */
  hangUp(): void {
    for (const request of this.live) request.destroy(new ServerTrouble('was given up'));
    this.agent.destroy();
  }

  private async exchange(path: string, upload: Upload | undefined, receive: Receiver | undefined): Promise<number> {
    const request = this.open(path, upload);
    let own: unknown;
    const stop = (reason: unknown): void => {
      own ??= reason;
      request.destroy(new Error('stopped'));
    };
    const pace = new StallTimer(() => stop(new ServerTrouble('is too slow to answer')));
    const body = upload && Readable.from(upload.open(), { objectMode: false });
    let response: IncomingMessage | undefined;
    this.live.add(request);
    try {
      response = await new Promise<IncomingMessage>((resolve, reject) => {
        request.on('response', resolve).on('error', reject);
        if (!body) request.end();
        body?.on('error', stop).pipe(request);
        body?.on('data', (chunk: Buffer) => pace.moved(chunk.length));
      });
      const status = response.statusCode ?? 0;
      for await (const chunk of response) {
        // The text that comes with any other answer is read only to keep the connection, and earns no time.
        if (status !== 200 || !receive) continue;
        pace.moved(chunk.length);
        try {
          if (!receive(chunk)) break;
        } catch (error) {
          stop(error);
        }
      }
      this.sluggish = pace.sluggish ? this.sluggish + 1 : 0;
      if (this.sluggish >= MOST_SLUGGISH_IN_A_ROW) own ??= new ServerTrouble('is too slow to answer');
      if (own) throw own;
      return status;
    } catch (error) {
      if (own || error instanceof ServerTrouble) throw own ?? error;
      // The server may close an idle connection just as it is used again.
      if (!response && request.reusedSocket && errorCode(error) === 'ECONNRESET')
        return this.exchange(path, upload, receive);
      throw new ServerTrouble(
        `${response ? 'broke off' : 'cannot be reached'} (${errorCode(error) ?? messageOf(error)})`,
      );
    } finally {
      pace.stop();
      body?.destroy();
      if (!request.writableEnded) request.destroy();
      this.live.delete(request);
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
      throw new ServerTrouble('cannot be sent the token, which holds a character that HTTP does not allow');
    }
  }
}

function refusal(status: number, what: string): ServerTrouble {
  const answer = `${status} ${STATUS_CODES[status] ?? ''}`.trim();
  return new ServerTrouble(`answered ${answer} to ${what}`, status);
}
