import { BuildError, ScriptError } from '../base/errors.ts';
import { describeSite } from '../base/site.ts';
import { messageOf } from '../base/system-errors.ts';
import { FileTable } from '../fs/file-table.ts';
import { GitIgnores } from '../fs/git-ignores.ts';
import { Listing, type Patterns } from '../fs/listing.ts';
import { isAbsolute } from '../os/paths.ts';
import type { Chain } from '../script/chain.ts';
import type { Executable } from '../script/executable.ts';
import type { Pool } from '../script/pool.ts';
import { Environments } from './environment.ts';
import { respellGlob } from './glob-spelling.ts';
import type { MapNode } from './maps.ts';
import type { Call, FileNode, ResolvedChain, Task } from './model.ts';
import type { Outline } from './outline.ts';
import { OutputIndex } from './outputs.ts';
import { Programs } from './programs.ts';

/** A script's chains as tasks and files. `buildGraph` fills it in, without touching the files themselves. */
export class Graph {
  readonly files: FileTable<Task>;
  readonly environments: Environments;
  readonly outputs: OutputIndex;
  readonly programs: Programs;
  readonly tasks: Task[] = [];
  readonly resolved = new Map<Chain, ResolvedChain>();
  readonly byName = new Map<string, Chain>();
  readonly plainCalls = new Map<Executable, readonly Call[]>();
  /** Whether any chain says `default: true`, so that only those are built when no target is named. */
  readonly marksDefaults: boolean;
  /** Where two spellings can be one file: each output, as the script spells it. */
  readonly outputSpellings = new Map<FileNode, string>();
  /** The tasks that stand for a `glob().map()`. */
  readonly maps = new Map<Task, MapNode>();
  /** The error for a target that is not there, while a map may yet declare it. */
  unknownTarget: ScriptError | undefined;
  /** Set if the graph was made from it. */
  outline: Outline | undefined;
  stepCount = 0;
  private readonly pools = new Map<string, number>();
  /** By folder, and then by the text of the patterns. */
  private readonly listings = new Map<string, Map<string, Listing>>();
  private readonly patternTexts = new Map<Patterns, string>();
  private readonly ids = new Map<string, number>();

  constructor(
    readonly root: string,
    /** The registered chains. Others that they name are taken in too. */
    readonly chains: readonly Chain[],
    /** The variables that commands inherit. */
    env: NodeJS.ProcessEnv,
    private readonly ignores = new GitIgnores(root),
    trackEnv: readonly string[] = [],
  ) {
    this.files = new FileTable(root);
    this.outputs = new OutputIndex(this.files);
    this.environments = new Environments(root, env, trackEnv);
    this.programs = new Programs(this.files, this.outputs);
    this.marksDefaults = chains.some((chain) => chain.options.default);
  }

  resolve(chain: Chain): ResolvedChain {
    return this.resolved.get(chain) as ResolvedChain;
  }

  /** The task whose end is the chain's end. */
  lastTask(chain: Chain): Task {
    return this.resolve(chain).tasks.at(-1) as Task;
  }

  /** Where a chain is written, as `file:line`. */
  locate(chain: Chain): string | undefined {
    return describeSite(chain.site, this.root);
  }

  /** The directory `dir`, taken from `outer`: relative to the root (`''` for the root itself), or absolute. */
  folder(dir: string | undefined, outer: string): string {
    if (dir === undefined) return outer;
    const { name } = this.files.get(dir, isAbsolute(dir) ? '' : outer);
    return name === '.' ? '' : name;
  }

  /** A listing that shares its scans with all others of the same patterns in the same folder. */
  listing(cwd: string, patterns: Patterns): Listing {
    const text = this.patternTexts.get(patterns) ?? JSON.stringify(patterns);
    this.patternTexts.set(patterns, text);
    const inFolder = this.listings.get(cwd) ?? new Map<string, Listing>();
    const first = inFolder.get(text);
    if (first) return first.copy();
    const listing = new Listing(...respellGlob(this.files, cwd, patterns), this.ignores);
    this.listings.set(cwd, inFolder.set(text, listing));
    return listing;
  }

  declarePool({ name, limit }: Pool): void {
    const known = this.pools.get(name) ?? limit;
    if (known !== limit) throw new ScriptError(`the pool "${name}" has two limits, ${known} and ${limit}`);
    this.pools.set(name, limit);
  }

  uniqueId(id: string): string {
    const count = this.ids.get(id) ?? 0;
    this.ids.set(id, count + 1);
    return count === 0 ? id : `${id}:${count}`;
  }

  /** Gives an error that came up while resolving a chain the chain's line. */
  blame(chain: Chain, error: unknown): BuildError {
    const blamed = error instanceof BuildError ? error : new ScriptError(messageOf(error), { cause: error });
    blamed.location ??= this.locate(chain);
    return blamed;
  }
}
