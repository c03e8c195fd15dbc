import type { FileNode } from '../graph/model.ts';
import type { InputSnapshot } from '../plan/input-snapshot.ts';
import type { RecordFields } from '../state/record.ts';

/** Where the cache is, and how it is used. */
export interface CacheSettings {
  /** `true` for the default folder. */
  readonly dir?: string | true | undefined;
  readonly maxBytes?: number | undefined;
  readonly url?: string | undefined;
  readonly readOnly?: boolean | undefined;
  readonly token?: string | undefined;
}

/** What one step printed, in order. */
export type Printed = Iterable<readonly [stream: 'stdout' | 'stderr', chunk: Uint8Array]>;

/** An output, and where it goes: `segments` below the declared output, state or pattern base that holds it. */
export interface PlacedOutput {
  readonly name: string;
  readonly kind: 'folder' | 'file' | 'link';
  readonly base: FileNode;
  readonly segments: readonly string[];
  readonly mode: number;
  /** The path of a file's blob, or a link's target. */
  readonly source: string;
}

/** An earlier run that can stand for this one. */
export interface Hit {
  /** The inputs that it was chosen by. */
  readonly inputs: InputSnapshot;
  readonly outputs: readonly PlacedOutput[];
  /** How long that run took. */
  readonly duration: number;
  /** What each of its steps printed. */
  readonly printed: readonly Printed[];
  /** Calls `write` if the hit still holds. If either fails it returns false, and the task's next lookup is a miss. */
  restore(write: () => Promise<boolean>, cancelled: () => boolean): Promise<boolean>;
}

/** The cache's answer for a stale task: a hit, or else the way to store its run. */
export interface CacheLookup {
  readonly hit: Hit | undefined;
  /** What the stored runs that were tried had discovered. One of them may hold once those files are made. */
  readonly expectedReads: ReadonlySet<string>;
  /** Takes what a step printed, once it has passed. */
  addOutput(output: { readonly size: number; pieces(): Printed }): void;
  /** Stores the run while the build goes on. `unowned` stood at or under its outputs and are not its work. */
  store(record: RecordFields, startedAt: number, unowned: readonly FileNode[]): void;
}
