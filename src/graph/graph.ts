import { isAbsolute } from 'node:path';
import { BuildError, ScriptError } from '../base/errors.ts';
import { describeSite } from '../base/site.ts';
import { messageOf } from '../base/system-errors.ts';
import { FileTable } from '../fs/file-table.ts';
import type { Machine } from '../machine/machine.ts';
import { Chain, type FileSpec } from '../script/chain.ts';
import type { Executable } from '../script/executable.ts';
import type { Pool } from '../script/pool.ts';
import { checkStepCount } from '../script/registry.ts';
import { Environments } from './environment.ts';
import { Lowering } from './lower.ts';
import type { Call, ResolvedChain, Task } from './model.ts';
import { chainName } from './names.ts';
import { OutputIndex } from './outputs.ts';
import { Programs } from './programs.ts';

/** A script's chains as tasks and files. Nothing in here has touched the files themselves. */
export class Graph {
  readonly files: FileTable<Task>;
  readonly environments: Environments;
  readonly outputs: OutputIndex;
  readonly programs: Programs = new Programs(this);
  readonly tasks: Task[] = [];
  readonly resolved = new Map<Chain, ResolvedChain>();
  readonly byName = new Map<string, Chain>();
  readonly plainCalls = new Map<Executable, readonly Call[]>();
  /** The selected tasks in which the linker met an input or a program that is not there. */
  readonly tasksWithMissingInputs = new Set<Task>();
  /** Whether any chain says `default: true`, so that only those are built when no target is named. */
  readonly marksDefaults: boolean;
  stepCount = 0;
  private readonly pools = new Map<string, number>();
  private readonly ids = new Map<string, number>();

  constructor(
    readonly root: string,
    /** The registered chains. Others that they name are taken in too. */
    readonly chains: readonly Chain[],
    /** For the steps that name none. */
    readonly machine?: Machine,
  ) {
    this.files = new FileTable(root);
    this.outputs = new OutputIndex(this);
    this.environments = new Environments(root);
    this.marksDefaults = chains.some((chain) => chain.options.default);
    let steps = 0;
    for (const chain of chains) steps += chain.steps.length || 1;
    checkStepCount(steps);
    for (const chain of chains) this.add(chain);
    for (const chain of this.resolved.keys()) if (chain.earlier) for (const earlier of chain.earlier) this.add(earlier);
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

  /** The error for chains that each need the next, and the last the first. */
  cycleError(chains: readonly Chain[], names = chains.map((chain) => chainName(this, chain))): ScriptError {
    const places = chains.slice(0, 20).map((chain, i) => `"${names[i]}" is at ${this.locate(chain)}`);
    return new ScriptError(`a dependency cycle: ${[...names, names[0]].join(' -> ')}`, {
      location: chains[0] && this.locate(chains[0]),
      hints: [...places.slice(1), 'each needs the next: remove one of these dependencies'],
    });
  }

  /** Lowers a chain after those that it names as files, with a stack of its own since they may nest deeply. */
  private add(start: Chain): void {
    if (this.resolved.has(start)) return;
    const first = this.unresolved(start);
    if (!first) {
      this.lower(start);
      return;
    }
    const stack = [{ chain: start, waiting: first }];
    const open = new Set([start]);
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      const next = top.waiting.pop();
      if (!next) {
        this.lower(top.chain);
        open.delete(top.chain);
        stack.pop();
      } else if (open.has(next)) throw this.cycleError([...open].slice([...open].indexOf(next)));
      else if (!this.resolved.has(next)) {
        open.add(next);
        stack.push({ chain: next, waiting: this.unresolved(next) ?? [] });
      }
    }
  }

  private unresolved(chain: Chain): Chain[] | undefined {
    let found = this.addUnresolved(chain.sources, undefined);
    for (const { options, active } of chain.steps) {
      if (active) found = this.addUnresolved(options.needs, this.addUnresolved(options.input, found));
    }
    // They are taken from the end, and keep the script's order that way.
    return found?.reverse();
  }

  private addUnresolved(specs: readonly FileSpec[] | undefined, known: Chain[] | undefined): Chain[] | undefined {
    if (!specs) return known;
    let found = known;
    for (const spec of specs) {
      if (!(spec instanceof Chain) || this.resolved.has(spec)) continue;
      found ??= [];
      found.push(spec);
    }
    return found;
  }

  private lower(chain: Chain): void {
    try {
      if (chain.name !== undefined) {
        const other = this.byName.get(chain.name);
        if (other) {
          const hints = [`the other is at ${this.locate(other)}`, 'rename one of them'];
          throw new ScriptError(`two chains are named "${chain.name}"`, { hints });
        }
        this.byName.set(chain.name, chain);
      }
      this.resolved.set(chain, new Lowering(this, chain).route());
    } catch (error) {
      throw this.blame(chain, error);
    }
  }

  /** Gives an error that came up while resolving a chain the chain's line. */
  blame(chain: Chain, error: unknown): BuildError {
    const blamed = error instanceof BuildError ? error : new ScriptError(messageOf(error), { cause: error });
    blamed.location ??= this.locate(chain);
    return blamed;
  }
}
