import { ScriptError } from '../base/errors.ts';
import { describeSite, type Site } from '../base/site.ts';

/** A chain that was declared or changed after its script had finished. */
interface Late {
  readonly site: Site;
  /** The method that changed it, or undefined if it was declared. */
  readonly method: string | undefined;
}

const unused = new WeakMap<object, Late>();

/** Records that `execute` or another build uses these chains, so that they are not reported as late. */
export function markUsed(chains: Iterable<object>): void {
  for (const chain of chains) unused.delete(chain);
}

/** The chains that came too late for a build. They are reported only at the end, since `execute` may still run them. */
export class LateChains {
  private chains: object[] = [];

  constructor(private readonly root: string) {}

  get any(): boolean {
    return this.chains.length > 0;
  }

  add(chain: object, site: Site, method?: string): void {
    if (unused.has(chain)) return;
    unused.set(chain, { site, method });
    this.chains.push(chain);
  }

  /** Throws the error of `take`, if there is one. */
  check(): void {
    const error = this.take();
    if (error) throw error;
  }

  /** Returns an error for the late chains that nothing has run, if there are any, and empties the list. */
  take(): ScriptError | undefined {
    const [first, ...others] = [...new Set(this.chains)].flatMap((chain) => unused.get(chain) ?? []);
    markUsed(this.chains);
    this.chains = [];
    if (!first) return undefined;
    const what = first.method === undefined ? 'a chain was declared' : `${first.method} was called on a chain`;
    return new ScriptError(`${what} after the build script had finished, too late for the build`, {
      location: describeSite(first.site, this.root),
      hints: [
        others.length > 0 ? `the same goes for ${others.length} more` : undefined,
        'look for a missing await, or run the chain with execute()',
      ],
    });
  }
}
