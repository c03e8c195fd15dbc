import type { Scope } from '../run/scope.ts';
import type { Fingerprints } from './fingerprints.ts';
import type { LocalStore } from './local-store.ts';
import type { RemoteStore } from './remote/remote-store.ts';
import type { ShadowingHeaders } from './shadowing-headers.ts';

/** What finding and storing share. */
export interface CacheContext {
  readonly scope: Scope;
  readonly prints: Fingerprints;
  readonly lookalikes: ShadowingHeaders;
  readonly local: LocalStore;
  readonly remote: RemoteStore | undefined;
}
