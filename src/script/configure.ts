import { BOOLEAN, COUNT, checkOptions } from '../base/check.ts';
import { ScriptError } from '../base/errors.ts';
import { type CacheOptions, checkCache, UNCHECKED } from './cache-option.ts';
import { DISCOVER, FRESHNESS, OUTPUT_MODE } from './option-rules.ts';
import type { TrackingOptions } from './options.ts';
import { currentRegistry } from './registry.ts';

/** The settings of `configure`. `freshness` and `discover` apply to the steps and chains that do not set them. */
export interface ConfigureOptions extends Pick<TrackingOptions, 'freshness' | 'discover'> {
  /** Restores outputs instead of running, where the same command has run on the same content. */
  readonly cache?: boolean | CacheOptions | undefined;
  /** Commands at once. Default: the cores available. */
  readonly jobs?: number | undefined;
  /**
   * `'grouped'` prints a step's output when it ends, and `'stream'` as it comes, behind its chain's name. By default it
   * is grouped, but a terminal shows it live while no other step runs.
   */
  readonly output?: 'grouped' | 'stream' | undefined;
  /** Has the `tsbuild` command start a resident server, which speeds up later builds. */
  readonly server?: boolean | undefined;
}

const RULES = {
  cache: UNCHECKED,
  freshness: FRESHNESS,
  jobs: COUNT,
  output: OUTPUT_MODE,
  discover: DISCOVER,
  server: BOOLEAN,
};

/**
 * Sets how this script is built. A flag, or an option of `build`, beats a setting. The call may stand anywhere in the
 * script, and a later call replaces the settings that it names.
 */
export function configure(options: ConfigureOptions): void {
  const { cache, ...others } = checkOptions('configure()', options, RULES);
  const registry = currentRegistry();
  if (!registry || registry.closed) {
    throw new ScriptError('configure() works only while a build script is evaluated', {
      hints: ['call it at the top of the script, or of the function that is passed to build()'],
    });
  }
  Object.assign(registry.configuration, others);
  if (cache !== undefined) registry.configuration.cache = checkCache('configure()', cache, registry.root);
}
