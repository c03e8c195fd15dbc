import type { Scope } from '../scheduler/job/scope.ts';
import type { Fingerprints } from './fingerprints.ts';
import type { LocalStore } from './local-store.ts';
import type { Lookalikes } from './lookalikes.ts';
import type { RemoteStore } from './remote-store.ts';

/** What finding and storing share. */
export interface Parts {
  readonly scope: Scope;
  readonly prints: Fingerprints;
  readonly lookalikes: Lookalikes;
  readonly local: LocalStore;
  readonly remote: RemoteStore | undefined;
}
