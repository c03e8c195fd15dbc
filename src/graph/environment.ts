import { dropOuterMake } from '../base/makeflags.ts';
import { wildcard } from '../base/wildcard.ts';
import { digestText } from '../fs/digest.ts';
import { withoutRoot } from '../fs/file-table.ts';
import { binFolders, ownBinFolders } from '../fs/node-modules.ts';
import type { EnvChange, EnvRecipe } from '../machine/machine.ts';
import { applyChange } from '../machine/shell-words.ts';
import { splitPath } from '../os/path-search.ts';
import { resolve, toNative } from '../os/paths.ts';
import { IS_POSIX, PATH_NAME, PATH_SEPARATOR } from '../os/platform.ts';
import { spellingIn, variableIn, variableKey } from '../os/variables.ts';
import { type Env, UNTRACKED } from '../script/env.ts';

/** Lists the variables that a tsbuild has set to ask for colours, for one that its command starts in turn. */
export const ASKED_COLOUR = 'TSBUILD_ASKED_COLOR';

/** Removes what an outer tsbuild set because it has a terminal, which must not reach this build's outputs. */
export function dropAskedColour<Values extends NodeJS.ProcessEnv>(env: Values): Values {
  for (const name of [...(env[ASKED_COLOUR]?.split(' ') ?? []), ASKED_COLOUR]) delete env[name];
  return env;
}

type Variables = Readonly<Record<string, string>>;

/** The environment of some commands. */
export class Environment {
  private readonly resolved = new WeakMap<Variables, Variables>();
  private digests: Record<string, string> | undefined;

  constructor(
    readonly recipe: EnvRecipe,
    private readonly all: Environments,
    /** The names and patterns of `trackEnv`. */
    private readonly tracked: readonly string[] = [],
    /** The `node_modules/.bin` folders of the commands' directory, which come before the root's. */
    readonly ownBins: readonly string[] = [],
  ) {}

  /** `PATH` before the script's changes. */
  get inheritedPath(): string {
    return [...this.ownBins.map(toNative), this.all.path].join(PATH_SEPARATOR);
  }

  /** Every variable, for a command on this computer. */
  get values(): Variables {
    return this.valuesFrom(this.all.inherited);
  }

  /** The same for a command that starts now, with what function steps have put into `process.env`. */
  get currentValues(): Variables {
    return this.valuesFrom(this.all.inheritedNow());
  }

  private valuesFrom(inherited: Variables): Variables {
    const known = this.resolved.get(inherited);
    if (known) return known;
    const { inherit, changes } = this.recipe;
    const kept = Object.entries({ ...inherited, [PATH_NAME]: this.inheritedPath }).filter(
      ([name]) => inherit === true || (inherit !== false && inherit.includes(name)),
    );
    const values = new Map(kept);
    for (const change of changes) {
      const value = applyChange(values.get(change.name), change);
      if (value === undefined) values.delete(change.name);
      else values.set(change.name, value);
    }
    const resolved = Object.fromEntries(values);
    this.resolved.set(inherited, resolved);
    return resolved;
  }

  /** Where programs are looked for. A command with no `PATH` of its own is still found on ours. */
  get searchPath(): string[] {
    const changed = this.recipe.changes.some((change) => change.name === PATH_NAME);
    const inherited = splitPath(this.inheritedPath);
    const folders = splitPath((changed && this.values[PATH_NAME]) || this.inheritedPath);
    // A relative entry counts only if the script wrote it, and the working directory never does.
    return folders.filter(
      (folder) => /^(?:[A-Z]:)?[/\\]/i.test(folder) || !(inherited.includes(folder) || /^\.?\/*$/.test(folder)),
    );
  }

  /** What a record keeps: a digest for each variable that the script sets, lets through by name or tracks. */
  get signature(): Variables {
    if (this.digests) return this.digests;
    const { inherit, changes } = this.recipe;
    const patterns = [...this.all.tracked, ...this.tracked].map(this.all.spelling);
    const tracked = expand(patterns, () => this.values).filter((name) => Object.hasOwn(this.values, name));
    const names = new Set([
      ...changes.filter(counts).map((change) => change.name),
      ...(Array.isArray(inherit) ? inherit : []),
      ...tracked,
    ]);
    this.digests = {};
    for (const name of [...names].sort((a, b) => (variableKey(a) < variableKey(b) ? -1 : 1))) {
      // The inherited PATH differs between a shell and `npm run`. What counts of it is the program that it finds.
      const value =
        name === PATH_NAME && !patterns.includes(name)
          ? changes.filter((change) => change.name === PATH_NAME)
          : (this.values[name] ?? null);
      const text = JSON.stringify([variableKey(name), value]);
      this.digests[variableKey(name)] = digestText(withoutRoot(text, this.all.root));
    }
    return this.digests;
  }
}

/** One `Environment` for each distinct recipe and directory, however many steps share it. */
export class Environments {
  readonly path: string;
  /** What records go by. It is copied at once, so that a step's plan is the same before and after a function step. */
  readonly inherited: Variables;
  /** The last copy of the variables, once a function step may have changed them. */
  private latest: Variables | undefined;
  private isFrozen = false;
  readonly plain: Environment;
  private readonly known = new Map<string, Environment>();
  private readonly spellings = new Map([[PATH_NAME, PATH_NAME]]);

  constructor(
    readonly root: string,
    private readonly env: NodeJS.ProcessEnv,
    /** The variables that count for all. */
    readonly tracked: readonly string[] = [],
  ) {
    const path = IS_POSIX ? env.PATH : variableIn(env, PATH_NAME);
    this.path = [...binFolders(root).map(toNative), ...(path ? [path] : [])].join(PATH_SEPARATOR);
    this.inherited = this.copy();
    this.plain = new Environment({ inherit: true, changes: [] }, this);
  }

  /** Is called as a function step starts. Until then no command needs a new copy, which is slow to make. */
  expectChanges(): void {
    this.latest ??= this.inherited;
  }

  /** Stops following `process.env`, which a reload is about to reset. Commands that start later keep the present values. */
  freeze(): void {
    this.inheritedNow();
    this.isFrozen = true;
  }

  /** It is the same object for as long as no variable changes. */
  inheritedNow(): Variables {
    if (!this.latest || this.isFrozen) return this.latest ?? this.inherited;
    const now = this.copy();
    if (JSON.stringify(now) !== JSON.stringify(this.latest)) this.latest = now;
    return this.latest;
  }

  private copy(): Variables {
    const values = { ...(this.env as Record<string, string>) };
    if (!IS_POSIX) delete values[spellingIn(values, PATH_NAME)];
    return dropOuterMake(dropAskedColour({ ...values, [PATH_NAME]: this.path }));
  }

  /** One spelling for each variable where the case of names is ignored: the inherited one, or else the script's first. */
  readonly spelling = (name: string): string => {
    if (IS_POSIX) return name;
    const spelt = this.spellings.get(variableKey(name)) ?? spellingIn(this.inherited, name);
    this.spellings.set(variableKey(name), spelt);
    return spelt;
  };

  /** The names and patterns of the inherited variables that any signature depends on. */
  readonly counted = new Set<string>([PATH_NAME]);

  /** The environment of commands in `dir`, which is relative to the root or absolute. */
  get(
    dir: string,
    inherit: EnvRecipe['inherit'] = true,
    layers: readonly (Env | undefined)[],
    tracked?: readonly string[],
  ): Environment {
    if (dir === '' && inherit === true && !tracked && layers.every((layer) => layer === undefined)) return this.plain;
    const changes = layers.flatMap((layer) =>
      Object.entries(layer ?? {}).map(([name, setting]) => toChange(this.spelling(name), setting)),
    );
    const key = JSON.stringify([dir, inherit, changes, tracked]);
    let environment = this.known.get(key);
    if (!environment) {
      const names = typeof inherit === 'boolean' ? inherit : expand(inherit.map(this.spelling), () => this.inherited);
      environment = new Environment(
        { inherit: names, changes },
        this,
        tracked,
        ownBinFolders(this.root, resolve(this.root, dir)),
      );
      this.known.set(key, environment);
      const extended = changes.flatMap(({ name, action }) => (action === 'set' || action === 'unset' ? [] : name));
      for (const name of [...extended, ...(tracked ?? []), ...(typeof inherit === 'boolean' ? [] : inherit)])
        this.counted.add(name);
    }
    return environment;
  }
}

/** Replaces each pattern that has a `*` by the names of the variables that match it. */
function expand(patterns: readonly string[], variables: () => object): string[] {
  return patterns.flatMap((pattern) => {
    if (!pattern.includes('*')) return pattern;
    const regex = wildcard(variableKey(pattern));
    return Object.keys(variables())
      .filter((name) => regex.test(variableKey(name)))
      .sort();
  });
}

const counts = ({ action, separator }: EnvChange): boolean => action !== 'set' || separator !== UNTRACKED;

function toChange(name: string, setting: Env[string]): EnvChange {
  if (typeof setting === 'object') return { name, ...setting };
  return { name, action: setting === undefined ? 'unset' : 'set', value: setting ?? '', separator: '' };
}
