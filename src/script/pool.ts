import { ScriptError } from '../base/errors.ts';

/** A named limit on how many steps run at once. */
export interface Pool {
  /** Pools with one name are one pool. */
  readonly name: string;
  /** The most steps that it runs at once. */
  readonly limit: number;
}

export function isPool(value: unknown): value is Pool {
  const { name, limit } = (value ?? {}) as Partial<Pool>;
  return typeof name === 'string' && Number.isInteger(limit) && (limit ?? 0) > 0;
}

/** A pool for the `pool` option of chains and steps: `pool('link', 1)` allows one link at a time. */
export function pool(name: string, limit: number): Pool {
  const made = Object.freeze({ name, limit });
  if (isPool(made)) return made;
  throw new ScriptError('pool() takes a name and a whole number of at least 1', { hints: ["as in pool('link', 1)"] });
}
