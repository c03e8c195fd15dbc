import { BuildError, ScriptError } from '../base/errors.ts';
import { describeSite } from '../base/site.ts';
import { messageOf } from '../base/system-errors.ts';
import { digestText } from '../fs/digest.ts';
import { Listing } from '../fs/listing.ts';
import { join } from '../os/paths.ts';
import type { Chain } from '../script/chain.ts';
import { Registry } from '../script/registry.ts';
import { hintsFor } from './advice.ts';
import { type Compiled, readCompiled, saveCompiled } from './compiled.ts';
import { declareChains } from './declare.ts';
import { type Dependencies, pathsOf } from './dependencies.ts';
import { evaluate, type OwnModules } from './evaluate.ts';
import type { ScriptPlace } from './find.ts';
import { NO_OBSERVATIONS, Observer } from './observations.ts';
import { ObservedModules } from './observed-modules.ts';

type Collect = (registry: Registry, evaluate: () => unknown) => Promise<void>;

/** One loading of a script. It keeps what it read even if it fails, so that a watcher can wait for the fix. */
export class Script implements Dependencies {
  /** The `onLate` that each script's registry starts with, since a watcher makes one for each evaluation. */
  static onLate: Registry['onLate'];
  readonly registry: Registry<Chain>;
  sources: Compiled['sources'] = {};
  settings: Compiled['settings'] = {};
  candidates: Compiled['candidates'] = {};
  observations = NO_OBSERVATIONS;
  observer = new Observer();
  /** Whether any of its code has run. */
  ran = false;
  /** Whether it left work running that may yet declare chains. */
  leftWork = false;
  private indirect: Compiled['indirect'] = [];

  constructor(readonly place: ScriptPlace) {
    this.registry = new Registry(place.root);
    this.registry.onLate = Script.onLate;
  }

  /** Compiles and runs the script. With `writes` off, `.tsbuild` is not created. `force` ignores the saved compilation. */
  async load(own: OwnModules, collect: Collect, writes: boolean, force = false): Promise<void> {
    const { place, registry } = this;
    const saved = force ? undefined : readCompiled(place);
    const compiled = saved ?? (await (await import('./compile.ts')).compile(place, this));
    if (!saved) saveCompiled(place, compiled, writes);
    this.sources = compiled.sources;
    this.settings = compiled.settings;
    this.candidates = compiled.candidates;
    this.indirect = compiled.indirect;
    for (const [folder, pattern] of compiled.computed) {
      const listing = new Listing(folder, { include: [pattern], exclude: [], dot: true, dir: '' });
      listing.refresh();
      registry.listings.push(listing);
    }
    this.ran = true;
    this.observer = new Observer();
    const { observer } = this;
    if (!compiled.reusable) observer.noteImpure('has an import whose target cannot be watched');
    registry.onRead = (path, question) => observer.notePath(path, question);
    try {
      await collect(registry, async () => {
        this.leftWork = !(await declareChains(registry, () =>
          evaluate(place, compiled, own, new ObservedModules(observer)),
        ));
        if (this.leftWork) observer.noteImpure('leaves work running');
      });
    } catch (thrown) {
      throw asScriptError(thrown, place.root, place.name, own.tsbuild);
    } finally {
      registry.recall = undefined;
      this.observations = observer.finish();
    }
  }

  /** The digests of all the code that a function step can reach: each source by name, and the targets of the imports. */
  code(): Record<string, string> {
    const names = Object.keys(this.sources).sort();
    const code = Object.fromEntries(names.map((name) => [name, digestText(this.sources[name] ?? '')]));
    if (this.indirect.length > 0) code['the targets of the imports'] = digestText(JSON.stringify(this.indirect));
    return code;
  }

  /** The absolute paths of all that it was compiled from, and of all that could make an import resolve otherwise. */
  paths(): string[] {
    const { root, name } = this.place;
    return [join(root, name), ...pathsOf(root, this)];
  }
}

/** Turns whatever a script threw into an error with the script's line. */
export function asScriptError(
  thrown: unknown,
  root: string,
  fallbackLocation?: string,
  exported: object = {},
): BuildError {
  const location = (thrown instanceof Error ? describeSite(thrown, root) : undefined) ?? fallbackLocation;
  if (thrown instanceof BuildError) {
    thrown.location ??= location;
    return thrown;
  }
  const kind = thrown instanceof Error && thrown.name !== 'Error' ? `${thrown.name}: ` : '';
  const hints = hintsFor(thrown, exported);
  return new ScriptError(`the build script threw: ${kind}${messageOf(thrown)}`, { location, hints, cause: thrown });
}
