import type { BuildError } from '../base/errors.ts';
import type { Chain } from '../script/chain.ts';
import type { Origin } from '../script/registry.ts';

/**
 * A `glob().map()` as one graph has it. Its task is a group that reads the glob, and so waits for the generators.
 * The chains for the matches wait for that task.
 */
export interface MapNode {
  /** The same in every build for as long as the patterns are. */
  readonly key: string;
  /** The matches whose chains are in the graph. */
  readonly paths: ReadonlySet<string>;
  /** Whether the generators had finished when those were found. If not, they are only what lay on disk. */
  readonly confirmed: boolean;
  /** Why what lay on disk has no chains. It counts only if it comes up again after the generators. */
  readonly error: BuildError | undefined;
  /** The absolute paths that the function has looked at. */
  reads(): string[];
  /** Whether the graph has the right chains for these matches. */
  isCurrent(paths: readonly string[]): boolean;
  /** Declares the chains of these matches, for the next graph. It throws what the function throws. */
  confirm(paths: readonly string[]): void;
  /** Undoes `confirm`. */
  retract(): void;
}

/** The matches that a chain was declared for, the outermost map's first. */
export function originsOf(chain: Chain): Origin[] {
  const origins: Origin[] = [];
  for (let origin = chain.origin; origin; origin = origin.outer) origins.unshift(origin);
  return origins;
}

/** Whether the chain was declared by the map whose task has the chain `map`, or by a map inside that. */
export const isDeclaredBy = (chain: Chain, map: Chain): boolean =>
  chain.origin !== undefined && originsOf(chain).some((origin) => origin.map === map);
