import type { File } from '../fs/file.ts';
import type { Listing } from '../fs/listing.ts';
import type { Machine } from '../machine/machine.ts';
import type { Chain, StepSpec } from '../script/chain.ts';
import type { Discover, ExecutableOptions, Freshness, RunnerOptions } from '../script/options.ts';
import type { Pool } from '../script/pool.ts';
import type { Word } from '../script/stage.ts';
import type { Environment } from './environment.ts';

/** A file of the build. */
export type FileNode = File<Task>;

/** A file that the script spells as an absolute path, which is how commands then get it. */
export class Absolute {
  constructor(
    readonly file: FileNode,
    readonly spelling: string,
  ) {}
}

/** A temporary file. It gets a path only while its task runs. */
export class TempFile {
  constructor(
    /** Counts within its task. */
    public index: number,
    readonly suffix: string,
  ) {}
}

/** A `glob()` or an `optional()` input as one step sees it: which files it stands for is known only when the step is planned. */
export class GlobInput {
  /** The answer when the task was last planned. */
  matched: readonly FileRef[] = [];

  constructor(
    readonly listing: Listing,
    /** The file of an `optional()`. The listing then has no patterns. */
    readonly optional?: FileNode | Absolute,
  ) {}
}

/** Where one file is. */
export type FileRef = FileNode | Absolute | TempFile;
export type Input = FileRef | GlobInput;

/** Not frozen: V8 goes through a frozen array far more slowly. */
export const NONE: readonly never[] = [];

/** The lasting file behind a source, if it is one. */
export function nodeOf(source: Input): FileNode | undefined {
  if (source instanceof Absolute) return source.file;
  return source instanceof TempFile || source instanceof GlobInput ? undefined : source;
}

/** One program of a step, with every layer of options applied. Steps with no options of their own share it. */
export interface Call {
  readonly program: Word;
  /** The arguments before and after the files, with `replace` patterns turned into marks. */
  readonly head: readonly Word[];
  readonly tail: readonly Word[];
  /** `head` as plain text, if it and the program have no mark. */
  readonly plainHead: readonly string[] | undefined;
  readonly options: ExecutableOptions;
  /** Relative to the root (`''` for the root itself), or absolute. */
  readonly dir: string;
  readonly env: Environment;
  /** Whether the inputs go to stdin, and stdout to the output. */
  readonly readsInputs: boolean;
  readonly writesOutput: boolean;
  /** Files that a `cmd` line names after `<` and `>`. */
  readonly from: string | undefined;
  readonly to: string | undefined;
}

/** Where a tool keeps state: a file, a folder with all that is in it, or the files that match a pattern. */
export type StatePlace = FileNode | Listing;

/** An active step with its files resolved. */
export interface Step {
  readonly id: number;
  readonly spec: StepSpec;
  readonly dir: string;
  readonly env: Environment;
  /** Empty for a function step. */
  readonly calls: readonly Call[];
  readonly inputs: readonly Input[];
  readonly needs: readonly Input[];
  readonly output: FileRef | undefined;
  readonly makes: readonly FileRef[];
  /** The `glob()` values in `makes`. */
  readonly patterns: readonly Listing[];
  /** The `state` option. Undefined if the step has none. */
  readonly state: readonly StatePlace[] | undefined;
  /**
   * Set on a last step that has `.to()` but no way to be told its output, and so may edit its input in place. The
   * input is either the `.to()` path already, or a temporary file to be moved there.
   */
  readonly inPlace: 'named' | 'temporary' | undefined;
  /** For each call, where it lists what it read. */
  readonly depfiles: readonly (FileRef | undefined)[];
  /** Undefined for the local machine. */
  readonly machine: Machine | undefined;
  readonly pool: Pool | undefined;
  /** The step's option, or else its chain's, or else the script's setting. */
  readonly freshness: Freshness;
  /** Resolved like `freshness`, except that `--discover` makes it `true`. */
  readonly discover: Discover;
}

/**
 * The unit of planning: steps that temporary files or an output folder join, and that therefore rerun together.
 * One with no steps stands for a group.
 */
export class Task {
  /** The named outputs of its steps. */
  outputs: readonly FileNode[] = NONE;
  /** The patterns by which its steps own further files. */
  patterns: readonly Listing[] = NONE;
  /** The outputs of the chain's earlier tasks that this one is handed and passes on. It may edit them in place. */
  handed: readonly FileNode[] = NONE;
  /** The chain's later tasks that are handed this one's outputs in that way. */
  editors: readonly Task[] = NONE;
  /** The chain's task before this one, and the last tasks of the chains that it names. */
  named: readonly Task[] = NONE;
  /** Names its record. */
  id = '';

  constructor(
    /** Its position among all tasks. */
    readonly index: number,
    readonly chain: Chain,
    readonly steps: readonly Step[],
    /** A group's files. */
    readonly members: readonly Input[] = NONE,
  ) {}

  /** Unlike `steps`, this never has a deferred chain lowered, so code that visits every task uses it. */
  get stepCount(): number {
    return this.steps.length;
  }

  /** Whether it declares any output, by path or by pattern. */
  get hasOutputs(): boolean {
    return this.outputs.length > 0 || this.patterns.length > 0;
  }

  /** Whether its sources count by their content alone. */
  get byContent(): boolean {
    return this.steps.every(isByContent);
  }

  /** Whether one of its steps has `keepOutput: true`. */
  get keepsOutput(): boolean {
    return this.steps.some((step) => step.spec.options.keepOutput === true);
  }

  get service(): Step | undefined {
    const last = this.steps[this.steps.length - 1];
    return last?.spec.service ? last : undefined;
  }
}

const isByContent = (step: Step): boolean => step.freshness === 'content';

/** A chain, resolved. */
export interface ResolvedChain {
  readonly tasks: readonly Task[];
  /** What naming the chain as a file stands for. */
  readonly yields: readonly Input[];
}

/** An option that a step takes from its chain unless it has its own. */
export const runnerOption = <Name extends 'retries' | 'memory' | 'jobserver'>(
  { chain }: Task,
  { spec }: Step,
  name: Name,
): RunnerOptions[Name] => (spec.options as RunnerOptions)[name] ?? chain.options[name];

/** All that a step is declared to read. */
export function sourcesOf(step: Step): readonly Input[] {
  return step.needs.length === 0 ? step.inputs : step.inputs.concat(step.needs);
}

/** All that a step is declared to write by name. */
export function productsOf({ output, makes }: Step): readonly FileRef[] {
  if (!output) return makes;
  return makes.length === 0 ? [output] : [output, ...makes];
}
