import { Readable } from 'node:stream';
import { type Dispatcher, EnvHttpProxyAgent, request } from 'undici';
import { errorCode, messageOf } from '../../base/system-errors.ts';
import { type Receiver, RemoteError, type Upload, type Variables } from './remote-cache.ts';
import { StallTimer } from './stall-timer.ts';

const MOST_SLOW_IN_A_ROW = 5;
const EXCERPT_BYTES = 512;

/** Where a request goes, with the headers that authorize it. */
export interface Address {
  readonly url: URL;
  readonly headers: Readonly<Record<string, string>>;
}

export interface Answer {
  readonly status: number;
  /** The start of a body that was not passed on, such as an error's. */
  readonly excerpt: string;
}

/** Sends GET and PUT requests, through the proxy that the environment names. It follows no redirect, so credentials go nowhere else. */
export class HttpClient {
  private agent: Dispatcher | undefined;
  private slowInARow = 0;

  constructor(private readonly env: Variables) {}

  /** What to add to a failure that a proxy may have caused. */
  get proxyAdvice(): string | undefined {
    return PROXIES.some((name) => variable(this.env, name)) ? 'a proxy is set: see NO_PROXY' : undefined;
  }

  /** Only the body of a 200 goes to `receive`. */
  async exchange(address: Address, upload?: Upload, receive?: Receiver, mayRetry = true): Promise<Answer> {
    this.agent ??= proxyAgent(this.env);
    const { agent } = this;
    const controller = new AbortController();
    const { signal } = controller;
    const timer = new StallTimer(() => controller.abort(new RemoteError('is too slow to answer')));
    const body = upload && Readable.from(counted(upload, timer, controller), { objectMode: false });
    const content = upload && { 'content-length': String(upload.size), 'content-type': 'application/octet-stream' };
    const headers = { ...address.headers, ...content };
    let response: Dispatcher.ResponseData | undefined;
    try {
      const method = upload ? 'PUT' : 'GET';
      // A request that still waits for its connection does not heed the signal.
      const aborted = new Promise<never>((_, reject) => signal.addEventListener('abort', reject));
      const options = { dispatcher: agent, method, headers, body: body ?? null, signal } as const;
      response = await Promise.race([request(address.url, options), aborted]);
      let excerpt = '';
      for await (const chunk of response.body) {
        // The body of any other answer is read to its end to keep the connection, and does not extend the time limit.
        if (response.statusCode !== 200 || !receive) {
          excerpt += chunk.toString('latin1', 0, EXCERPT_BYTES - excerpt.length);
          continue;
        }
        timer.noteBytes(chunk.length);
        try {
          if (!receive(chunk)) break;
        } catch (error) {
          controller.abort(error);
        }
      }
      this.slowInARow = timer.slow ? this.slowInARow + 1 : 0;
      if (this.slowInARow >= MOST_SLOW_IN_A_ROW) controller.abort(new RemoteError('is too slow to answer'));
      signal.throwIfAborted();
      return { status: response.statusCode, excerpt };
    } catch (error) {
      signal.throwIfAborted();
      if (agent !== this.agent) throw new RemoteError('was given up');
      const code = errorCode(error) === 'UND_ERR_SOCKET' ? 'ECONNRESET' : errorCode(error);
      // The server may close an idle connection just as it is used again.
      if (!response && code === 'ECONNRESET' && mayRetry) return this.exchange(address, upload, receive, false);
      const refusal = /^Proxy response \((\d+)\)/.exec(messageOf(error));
      const cause = refusal ? `the proxy answered ${refusal[1]}` : (code ?? 'no valid answer');
      throw new RemoteError(
        `${response ? 'broke off' : 'cannot be reached'} (${cause})`,
        'everything',
        this.proxyAdvice,
      );
    } finally {
      timer.stop();
      body?.destroy();
    }
  }

  disconnect(): void {
    this.agent?.destroy().catch(() => {});
    this.agent = undefined;
  }
}

async function* counted(upload: Upload, timer: StallTimer, controller: AbortController): AsyncIterable<Uint8Array> {
  try {
    for await (const chunk of upload.open()) {
      timer.noteBytes(chunk.length);
      yield chunk;
    }
  } catch (error) {
    // A file that cannot be read is not the server's fault.
    if ((error as NodeJS.ErrnoException).path !== undefined) controller.abort(error);
    throw error;
  }
}

const PROXIES = ['HTTP_PROXY', 'HTTPS_PROXY'];

/** As for curl, the lower-case name wins. */
const variable = (env: Variables, name: string): string => env[name.toLowerCase()] || env[name] || '';

function proxyAgent(env: Variables): Dispatcher {
  const [httpProxy = '', httpsProxy = ''] = PROXIES.map((name) => {
    const value = variable(env, name);
    const url = value === '' || value.includes('://') ? value : `http://${value}`;
    if (url === '' || (/^https?:/i.test(url) && URL.canParse(url))) return url;
    throw new RemoteError(`cannot be reached, since ${name} is not an http:// or https:// URL`);
  });
  // Many proxies allow a tunnel only to port 443, so plain HTTP is not tunnelled.
  return new EnvHttpProxyAgent({ httpProxy, httpsProxy, noProxy: variable(env, 'NO_PROXY'), proxyTunnel: false });
}
