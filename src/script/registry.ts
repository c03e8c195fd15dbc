import type { AsyncLocalStorage } from 'node:async_hooks';
import { ScriptError } from '../base/errors.ts';
import { describeSite, type Site } from '../base/site.ts';
import { GitIgnores } from '../fs/git-ignores.ts';
import type { Listing, Patterns } from '../fs/listing.ts';
import type { CheckedCache } from './cache-option.ts';
import { LateChains } from './late.ts';
import type { Discover, Freshness } from './options.ts';

/** With more steps, Node's default heap would run out, and that crash explains nothing. */
const MAX_STEPS = 1_000_000;

/** Throws if a script has too many steps. A chain with none counts as one. */
export function checkStepCount(steps: number): void {
  if (steps <= MAX_STEPS) return;
  throw new ScriptError(`the script has more than ${MAX_STEPS} steps, which is the limit`, {
    hints: ['split the project into several scripts, or give each step more files'],
  });
}

/** What a script's `configure()` calls have set. */
export interface Configuration {
  cache?: CheckedCache | undefined;
  jobs?: number;
  output?: 'grouped' | 'stream';
  freshness?: Freshness;
  discover?: Discover;
  server?: boolean;
}

/** What is known from an evaluation of the same script on the same files. */
export interface Recall {
  /** The answer of the `files()` call with this index. */
  files(index: number, listing: Listing): readonly string[] | undefined;
  /** Whether the chain with this index may have to be named in a message, which needs its line. */
  needsSite(index: number): boolean;
}

/** A `glob().map()`, as far as a registry needs to know it. */
export interface MapSpec {
  readonly patterns: Patterns;
  readonly fn: (path: string) => unknown;
  readonly site: Site;
}

/** The call of a map's function that declared a chain. */
export interface Origin {
  /** The chain of the map's task. */
  readonly map: object;
  readonly key: string;
  /** The match as the function got it, and as an absolute path. */
  readonly path: string;
  readonly file: string;
  /** The call that declared the map. */
  readonly outer: Origin | undefined;
}

/**
 * What one evaluation of a script, or one call of a map's function, has declared.
 * `Chain` is a type parameter because chain.ts imports this file.
 */
export class Registry<Chain extends { readonly site: Site } = { readonly site: Site }> {
  readonly chains: Chain[] = [];
  readonly maps: MapSpec[] = [];
  readonly configuration: Configuration = {};
  /** Every `files()` call, since a change in its answer means that the script must be evaluated again. */
  readonly listings: Listing[] = [];
  /** The rules for `gitignore`. They decide what a glob waits for, so a change in them needs a new evaluation too. */
  readonly ignores: GitIgnores;
  /** What was declared or changed after `close`. */
  readonly late: LateChains;
  /** Called for each addition to `late`. */
  onLate: ((late: LateChains) => void) | undefined;
  /** Is told each path that `currentScript()` looks at. */
  onRead: ((path: string, question: 'kind' | 'content') => void) | undefined;
  /** While a deferred function runs: where it was deferred, which is the place of its chains and errors. */
  site: Site | undefined;
  private readonly deferred: (readonly [() => void, Site])[] = [];
  recall: Recall | undefined;
  private open = true;

  constructor(
    readonly root: string,
    readonly origin?: Origin,
    ignores = new GitIgnores(root),
  ) {
    this.ignores = ignores;
    this.late = new LateChains(root);
  }

  get closed(): boolean {
    return !this.open;
  }

  defer(fn: () => void): void {
    this.deferred.push([fn, this.site ?? new Error()]);
  }

  /** Calls the deferred functions in order, and then those that they defer. */
  runDeferred(): void {
    for (const [fn, site] of this.deferred) {
      this.site = site;
      try {
        fn();
      } catch (error) {
        if (error instanceof ScriptError) error.location ??= describeSite(site, this.root);
        throw error;
      } finally {
        this.site = undefined;
      }
    }
  }

  /** Ends the evaluation. */
  close(): void {
    this.open = false;
  }

  addLate(chain: Chain, site: Site, method?: string): void {
    this.late.add(chain, site, method);
    this.onLate?.(this.late);
  }

  /** Adds a chain. The step limit is checked here too, so that a loop which never ends is stopped before the memory runs out. */
  add(chain: Chain): void {
    if (!this.open) {
      this.addLate(chain, chain.site);
      return;
    }
    checkStepCount(this.chains.push(chain));
  }
}

let processRegistry: Registry | undefined;
let concurrent: AsyncLocalStorage<Registry> | undefined;
let innermost: Registry | undefined;

/** Runs synchronous code that declares chains, at any time. */
export function collectNow<Value>(registry: Registry, declare: () => Value): Value {
  innermost = registry;
  try {
    return declare();
  } finally {
    innermost = undefined;
  }
}

export function currentRegistry(): Registry | undefined {
  return innermost ?? concurrent?.getStore() ?? processRegistry;
}

/**
 * Evaluates the only script of this process, without async context tracking, which would slow every promise.
 * The registry stays current afterwards, to receive chains that are declared late.
 */
export async function collectAlone(registry: Registry, evaluate: () => unknown): Promise<void> {
  processRegistry = registry;
  await evaluate();
}

/** Evaluates a script while others may be evaluated too. */
export async function collectApart(registry: Registry, evaluate: () => unknown): Promise<void> {
  concurrent ??= new (process.getBuiltinModule('node:async_hooks').AsyncLocalStorage)();
  await concurrent.run(registry, evaluate);
}
