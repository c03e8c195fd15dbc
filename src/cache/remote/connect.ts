import { isS3Url } from '../../base/check.ts';
import { HttpCache } from './http.ts';
import { plainServer } from './plain-server.ts';
import type { RemoteCache, Variables } from './remote-cache.ts';
import { s3Server } from './s3-server.ts';

/** Chooses the protocol by the URL's scheme. */
export function connect(url: string, token: string | undefined, env: Variables): RemoteCache {
  return new HttpCache(isS3Url(url) ? s3Server(url, env) : plainServer(url, token), env);
}
