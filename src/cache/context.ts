import type { EventBus } from '../events/event-bus.ts';
import type { Planner } from '../plan/planner.ts';
import type { Fingerprints } from './fingerprints.ts';
import type { LocalStore } from './local-store.ts';
import type { RemoteStore } from './remote/remote-store.ts';

/** What finding and storing share. */
export interface CacheContext {
  readonly planner: Planner;
  readonly events: EventBus;
  readonly signal: AbortSignal;
  /** Whether output is shown in colour. */
  readonly colour: boolean;
  readonly prints: Fingerprints;
  readonly local: LocalStore;
  readonly remote: RemoteStore | undefined;
}
