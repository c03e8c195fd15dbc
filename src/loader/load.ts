import { join } from 'node:path';
import { digestText } from '../disk/digest.ts';
import { BuildError, ScriptError } from '../errors/errors.ts';
import { describeSite } from '../errors/site.ts';
import { messageOf } from '../errors/system.ts';
import { Registry } from '../script/registry.ts';
import { adviceOn } from './advice.ts';
import { type Compiled, readCompiled, saveCompiled } from './compiled.ts';
import { evaluate, type OwnModules } from './evaluate.ts';
import type { ScriptPlace } from './find.ts';

type Collect = (registry: Registry, evaluate: () => unknown) => Promise<void>;

/** One loading of a script. It keeps what it read even if it fails, so that a watcher can wait for the fix. */
export class Script {
  readonly registry: Registry;
  sources: Compiled['sources'] = {};
  settings: Compiled['settings'] = {};
  /** Whether any of its code has run. */
  ran = false;

  constructor(readonly place: ScriptPlace) {
    this.registry = new Registry(place.root);
  }

  /** `writes` is off for modes that must leave a fresh root untouched. */
  async load(own: OwnModules, collect: Collect, writes: boolean): Promise<void> {
    const { place } = this;
    let compiled = readCompiled(place);
    if (!compiled) {
      const sources = {};
      this.sources = sources;
      compiled = await (await import('./compile.ts')).compile(place, sources);
      saveCompiled(place, compiled, writes);
    }
    this.sources = compiled.sources;
    this.settings = compiled.settings;
    this.ran = true;
    try {
      await collect(this.registry, () => evaluate(place, compiled, own));
    } catch (thrown) {
      throw asScriptError(thrown, place.root, place.name, own('tsbuild'));
    }
  }

  /** What a function step's closure can reach: the digest of each source, by name. */
  code(): Record<string, string> {
    const names = Object.keys(this.sources).sort();
    return Object.fromEntries(names.map((name) => [name, digestText(this.sources[name] ?? '')]));
  }

  /** The absolute paths of all that it was compiled from. */
  paths(): string[] {
    const { root, name } = this.place;
    return [name, ...Object.keys({ ...this.sources, ...this.settings })].map((each) => join(root, each));
  }
}

/** Whatever a script threw, with the script's own line. */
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
  const hints = adviceOn(thrown, exported);
  return new ScriptError(`the build script threw: ${kind}${messageOf(thrown)}`, { location, hints, cause: thrown });
}
