import { BOOLEAN, checkOptions, checkValue, FUNCTION, isPath, PATH, type Rules, show } from '../base/check.ts';
import { ScriptError } from '../base/errors.ts';
import { captureSite, type Site } from '../base/site.ts';
import { didYouMean } from '../base/suggest.ts';
import { checkExecutable, type Executable } from './executable.ts';
import { Glob, Mapped, Optional, Temp } from './files.ts';
import { CALL_RULES, CHAIN_RULES, RUN_RULES, SERVE_RULES } from './option-rules.ts';
import type { ChainOptions, CommandOptions, PlaceOptions, RunnerOptions, TrackingOptions } from './options.ts';
import { currentRegistry, type MapSpec, type Origin } from './registry.ts';
import type { StepFunction } from './step-context.ts';

/** Files for a step: literal paths, chains (their outputs), `glob()`, `optional()` and `temp()`, in arrays nested at will. */
export type Files = string | Chain | Glob | Mapped | Optional | Temp | readonly Files[];

/** Chains, in arrays nested at will. */
export type Chains = Chain | Mapped | readonly Chains[];

/** The options of any step. */
export interface StepOptions extends PlaceOptions, RunnerOptions, TrackingOptions {
  /** The step's name, in messages and for `.step(label)`. */
  readonly label?: string | undefined;
  /** Files of its own, instead of the previous step's output. */
  readonly input?: Files | undefined;
  /** The file or directory that it writes. End a directory with `/` to have it created. */
  readonly output?: string | Temp | undefined;
  /** More tracked inputs, which stay off the command line. */
  readonly needs?: Files | undefined;
  /** More outputs, which stay off the command line. With `glob()`, the step owns just the files that match. */
  readonly makes?: string | Temp | Optional | Glob | readonly (string | Temp | Optional | Glob)[] | undefined;
  /**
   * Paths or patterns in which an incremental tool keeps what it has done. State and outputs both stay for a rerun
   * when inputs were only edited or added. Otherwise both are removed first.
   */
  readonly state?: string | Glob | readonly (string | Glob)[] | undefined;
  /** Leaves the last outputs in place for a rerun: always, or under `--watch`. For an incremental tool, prefer `state`. */
  readonly keepOutput?: boolean | 'watch' | undefined;
  /** Any JSON value. A change reruns the step. */
  readonly key?: unknown;
  /** `false` makes it as if the step were not written. */
  readonly active?: boolean | undefined;
  /** Milliseconds after which the step and all its processes are ended, and it fails. */
  readonly timeout?: number | undefined;
}

/** The options of a command step. */
export interface RunOptions extends StepOptions, CommandOptions {
  /** Appends the words after `--` to the arguments, when the chain is a target, itself or through a group. */
  readonly passArgs?: boolean | undefined;
}

/** The options of a service. */
export interface ServeOptions
  extends Omit<
    RunOptions,
    | 'output'
    | 'makes'
    | 'state'
    | 'keepOutput'
    | 'depfile'
    | 'pool'
    | 'terminal'
    | 'timeout'
    | 'retries'
    | 'memory'
    | 'jobserver'
  > {
  /**
   * When the service counts as ready: once a line of its output contains a text or matches a pattern,
   * or once a port accepts connections. Default: as soon as it is started.
   */
  readonly ready?: string | RegExp | number | { readonly port: number; readonly host?: string } | undefined;
  /** Milliseconds that it may take to get ready. Default: 30,000. */
  readonly timeout?: number | undefined;
}

/** A handle on one step of a chain. */
export interface StepHandle {
  /** Switches the step on or off. An inactive step is as if it were not written. */
  active(active: boolean): StepHandle;
}

/** @internal */
export type FileSpec = string | Chain | Glob | Optional | Temp;

/** @internal A step as the script wrote it. */
export interface StepSpec {
  readonly work: Executable | StepFunction;
  readonly service: boolean;
  readonly options: Omit<RunOptions & ServeOptions, 'input' | 'needs'> & {
    readonly input?: readonly FileSpec[];
    readonly needs?: readonly FileSpec[];
  };
  active: boolean;
}

/** @internal One object for all chains and steps without options, which saves an allocation for each. */
export const NO_OPTIONS = Object.freeze({});

/** Steps that hand a file along. Made by `chain`; its methods return it, to be strung together. */
export class Chain {
  /** The name that it was given, if any. */
  readonly name: string | undefined;
  /** @internal */
  readonly options: ChainOptions;
  /** @internal */
  readonly site: Site;
  /** @internal */
  steps: readonly StepSpec[] = [];
  /** @internal */
  sources: readonly FileSpec[] | undefined;
  /** @internal */
  target: string | undefined;
  /** @internal */
  earlier: readonly Chain[] | undefined;
  /** @internal Set only if a map's function declared it. */
  declare origin?: Origin;

  /** @internal */
  constructor(name: string | undefined, options: ChainOptions, site: Site) {
    this.name = name;
    this.options = options;
    this.site = site;
  }

  /** The first step's inputs, in place of its own. With no steps, the chain is a group and yields these files. */
  from(...files: readonly Files[]): this {
    const added = flattenFiles('.from()', files);
    noteChange(this, '.from()', this.from);
    this.sources = this.sources ? this.sources.concat(added) : added;
    return this;
  }

  /** Adds a step that runs a command. */
  run(executable: Executable, options?: RunOptions): this {
    noteChange(this, '.run()', this.run);
    return this.add('.run()', checkExecutable('.run()', executable), options, RUN_RULES);
  }

  /** Adds a step that calls a function. It reruns when the script or one of its local imports changes. */
  call(fn: StepFunction, options?: StepOptions): this {
    checkValue('the first argument of .call()', fn, FUNCTION);
    noteChange(this, '.call()', this.call);
    return this.add('.call()', fn, options, CALL_RULES);
  }

  /** Adds a last step that keeps running, such as a server. Chains that depend on it start once it is ready. */
  serve(executable: Executable, options?: ServeOptions): this {
    noteChange(this, '.serve()', this.serve);
    return this.add('.serve()', checkExecutable('.serve()', executable), options, SERVE_RULES);
  }

  /** The last step's output, in place of its own: a file or a directory. End a directory with `/` to have it created. */
  to(path: string, ...none: never[]): this {
    checkValue('the argument of .to()', path, PATH);
    if (this.target !== undefined || none.length > 0) {
      throw new ScriptError('a chain has one .to(), with one path', {
        hints: ["name more with a step's makes option"],
      });
    }
    noteChange(this, '.to()', this.to);
    this.target = path;
    return this;
  }

  /** Order only: these chains finish first, and their changes alone rerun nothing. */
  after(...chains: readonly Chains[]): this {
    const added = (chains as unknown[]).flat(Infinity).map(unmapped);
    const expected = 'a chain (the value that chain() returns)';
    for (const each of added) checkValue('each argument of .after()', each, [expected, (it) => it instanceof Chain]);
    noteChange(this, '.after()', this.after);
    this.earlier = (this.earlier ?? []).concat(added as Chain[]);
    return this;
  }

  /** A handle on the step with this `label`. */
  step(label: string): StepHandle {
    const step = this.steps.find((each) => each.options.label === label);
    if (!step) {
      const labels = this.steps.flatMap((each) => each.options.label ?? []);
      throw new ScriptError(`this chain has no step labelled ${show(label)}`, {
        hints: [didYouMean(String(label), labels) ?? 'give the step a label option first'],
      });
    }
    const handle: StepHandle = {
      active(active) {
        checkValue('the argument of .active()', active, BOOLEAN);
        step.active = active;
        return handle;
      },
    };
    return handle;
  }

  private add(owner: string, work: Executable | StepFunction, given: StepOptions | undefined, rules: Rules): this {
    let options: StepSpec['options'] = NO_OPTIONS;
    if (given !== undefined) {
      const { input, needs, ...rest } = checkOptions(owner, given, rules);
      options = {
        ...rest,
        ...(input !== undefined && { input: flattenFiles('the option "input"', [input]) }),
        ...(needs !== undefined && { needs: flattenFiles('the option "needs"', [needs]) }),
      };
      if (rest.label !== undefined && this.steps.some((step) => step.options.label === rest.label)) {
        throw new ScriptError(`two steps of one chain are labelled "${rest.label}"`);
      }
    }
    const step = { work, service: rules === SERVE_RULES, options, active: options.active ?? true };
    this.steps = this.steps.length === 0 ? [step] : [...this.steps, step];
    return this;
  }
}

/** Records a change that is made after the script has finished, since the build will not see it. */
function noteChange(chain: Chain, method: string, callee: (...args: never[]) => unknown): void {
  const registry = currentRegistry();
  if (registry?.closed) registry.addLate(chain, captureSite(callee), method);
  else if (registry?.origin && registry.origin !== chain.origin) {
    throw new ScriptError(`the function of glob().map() calls ${method} on a chain that it did not declare`, {
      hints: ["return the new chain, and pass the map's value to the other"],
    });
  }
}

/** @internal */
export class MapGroup extends Chain {}

const groups = new WeakMap<MapSpec, Chain>();

/** @internal The group that stands for a map's value. It gets its files each time that a graph is made. */
export function groupOf(map: MapSpec): Chain {
  const group = groups.get(map) ?? new MapGroup(undefined, NO_OPTIONS, map.site);
  groups.set(map, group);
  return group;
}

const unmapped = (value: unknown): unknown => (value instanceof Mapped ? groupOf(value) : value);

/** @internal */
export function flattenFiles(owner: string, files: readonly unknown[]): readonly FileSpec[] {
  const flat = files.some(Array.isArray) ? files.flat(Infinity) : files;
  for (const file of flat) {
    if (isPath(file) || file instanceof Chain || file instanceof Glob || file instanceof Temp) continue;
    if (file instanceof Optional) continue;
    if (file instanceof Mapped) return flattenFiles(owner, flat.map(unmapped));
    throw new ScriptError(`${owner} takes paths, chains, glob(), optional() and temp(), not ${show(file)}`, {
      hints: [file instanceof Promise ? 'await it first' : undefined],
    });
  }
  return flat as readonly FileSpec[];
}

const NO_SITE: Site = {};

/** Registers a chain. A name makes it a target on the command line; its outputs are targets either way. */
export function chain(name?: string, options?: ChainOptions): Chain;
/** Registers a chain with no name. */
export function chain(options: ChainOptions): Chain;
export function chain(first?: string | ChainOptions, second?: ChainOptions): Chain {
  const unnamed = typeof first === 'object' && second === undefined;
  const name = unnamed ? undefined : (first as string | undefined);
  const options = unnamed ? first : second;
  if (name !== undefined) checkValue("a chain's name", name, ['a string that is not empty', isPath]);
  const checked = options === undefined ? NO_OPTIONS : checkOptions('chain()', options, CHAIN_RULES);
  const registry = currentRegistry();
  const needsSite = registry?.recall?.needsSite(registry.chains.length) ?? true;
  const made = new Chain(name, checked, registry?.site ?? (needsSite ? captureSite(chain) : NO_SITE));
  if (registry?.origin) made.origin = registry.origin;
  registry?.add(made);
  return made;
}
