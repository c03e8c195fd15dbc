import { messageOf } from '../base/system-errors.ts';
import type { CacheSettings } from '../engine/settings.ts';
import type { Reason } from '../events/events.ts';
import type { FileNode, Task } from '../graph/model.ts';
import type { InputSnapshot } from '../plan/input-snapshot.ts';
import type { Capture } from '../run/command/capture.ts';
import type { Scope } from '../run/scope.ts';
import type { RecordFields } from '../state/record.ts';
import type { Cache } from './cache.ts';

/** An earlier run that can stand for this one. */
export interface Hit {
  /** The look at the inputs that it was chosen by. */
  readonly reading: InputSnapshot;
  /** The names of all that it will write. */
  readonly paths: ReadonlySet<string>;
  /** How long that run took. */
  readonly duration: number;
  /** Writes the outputs. If it says false, the task misses the next time that it asks. */
  restore(strangers: readonly FileNode[], cancelled: () => boolean): Promise<boolean>;
  /** Tells of the steps as restored, with what they printed. */
  announce(reason: Reason, after: readonly number[]): void;
}

/** The cache's answer to a stale task: a hit, or else the way to hand in its run. */
export interface CacheLookup {
  readonly hit: Hit | undefined;
  /** Takes what a step printed, once it has passed. */
  addOutput(capture: Capture): void;
  /** Stores the run, beside the build. `strangers` stood at or under its outputs and are not its work. */
  store(record: RecordFields, startedAt: number, strangers: readonly FileNode[]): void;
}

/** Stands for the cache, which is loaded only when a task is stale. */
export class LazyCache {
  private opened: Promise<Cache | undefined> | undefined;

  constructor(private readonly settings: CacheSettings) {}

  /** Undefined if the task has nothing to do with the cache. Never rejects. */
  async ask(scope: Scope, task: Task, reason: Reason, wanted: () => boolean): Promise<CacheLookup | undefined> {
    this.opened ??= import('./cache.ts')
      .then(({ Cache }) => Cache.open(scope, this.settings))
      .catch((error) => void scope.events.warn(`the cache is not working: ${messageOf(error)}`));
    return (await this.opened)?.ask(task, reason.kind !== 'forced', wanted);
  }

  async close(): Promise<void> {
    await (await this.opened)?.close();
  }
}
