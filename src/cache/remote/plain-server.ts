import { unescape as decode } from 'node:querystring';
import { type HttpServer, TOO_LARGE } from './http.ts';
import { RemoteError } from './remote-cache.ts';

/** A server such as nginx or bazel-remote, with an optional token or password. */
export function plainServer(address: string, token: string | undefined): HttpServer {
  const base = new URL(address);
  const basic = (pair: string): string => `Basic ${Buffer.from(pair).toString('base64')}`;
  const secret = token?.trim();
  const login = (base.username || base.password) && basic(`${decode(base.username)}:${decode(base.password)}`);
  // A bearer token cannot hold a colon.
  const authorization = secret ? (secret.includes(':') ? basic(secret) : `Bearer ${secret}`) : login;
  const headers: Record<string, string> = authorization ? { authorization } : {};
  return {
    name: base.origin,
    locate(_, path) {
      if (/[^\t -~]/.test(authorization))
        throw new RemoteError('cannot be sent the token, which holds a character that HTTP does not allow');
      const url = new URL(`${base.origin}${base.pathname.replace(/\/+$/, '')}/${path}${base.search}`);
      return { url, headers };
    },
    advise(status, transfer) {
      const uploading = transfer !== 'download';
      if (status >= 300 && status < 400) return 'redirects are not followed: give the final URL';
      if (status === 401 || status === 403)
        return `check TSBUILD_CACHE_TOKEN${uploading ? ', or use --remote-cache-read-only' : ''}`;
      if (!uploading) return undefined;
      if (status === 405) return 'allow PUT, or use --remote-cache-read-only';
      if (status === 400 && transfer === 'entry upload') return 'bazel-remote needs --disable_http_ac_validation';
      if (!TOO_LARGE.includes(status)) return undefined;
      return "the file may be over its limit: see nginx's client_max_body_size, or bazel-remote's --max_blob_size";
    },
  };
}
