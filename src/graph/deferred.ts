import { listOf, splitTexts } from '../base/lists.ts';
import type { Chain } from '../script/chain.ts';
import type { Graph } from './graph.ts';
import { type GraphOptions, Lowering } from './lower.ts';
import { type FileNode, NONE, type ResolvedChain, type Step, type Task } from './model.ts';
import type { Outline } from './outline.ts';
import { numberTemps } from './tasks.ts';

/**
 * Fills a graph from its outline, so that the plain chains are lowered only if somebody asks for their steps. The graph
 * answers every question as one that was lowered at once does.
 */
export class DeferredChains {
  private readonly paths: readonly string[];

  constructor(
    readonly graph: Graph,
    readonly options: GraphOptions,
    private readonly outline: Outline,
  ) {
    this.paths = splitTexts(outline.paths);
    graph.outputs.declareLater(splitTexts(outline.folders), () => graph.tasks.flatMap((task) => task.outputs));
  }

  /** Adds every task in the outline's order. `lower` gets the chains that are not plain. */
  addAll(lower: (chain: Chain) => void): void {
    const { graph } = this;
    const { chains, outputs, makers, named } = this.outline;
    // A chain may read the output of a later one, whose task must therefore exist already.
    const deferred = new Array<DeferredTask | undefined>(chains.length);
    for (let index = 0; index < chains.length; index++) {
      if (outputs.starts[index] !== outputs.starts[index + 1])
        deferred[index] = new DeferredTask(index, graph.chains[chains[index] as number] as Chain, this);
    }
    graph.files.expected = (key) => {
      const at = this.positionOf(key);
      return at < 0 ? undefined : { producer: deferred[makers[at] as number], named: named[at] === 1 };
    };
    while (graph.tasks.length < chains.length) {
      const task = deferred[graph.tasks.length];
      if (task) this.add(task);
      else lower(graph.chains[chains[graph.tasks.length] as number] as Chain);
    }
  }

  outputNames({ index }: Task): string[] {
    return Array.from(listOf(this.outline.outputs, index), (at) => this.paths[at] as string);
  }

  firstOutputName({ index }: Task): string {
    const { starts, items } = this.outline.outputs;
    return this.paths[items[starts[index] as number] as number] as string;
  }

  private add(task: DeferredTask): void {
    const { graph } = this;
    const { chain } = task;
    task.firstStepId = graph.stepCount;
    graph.stepCount += task.stepCount;
    graph.tasks.push(task);
    graph.resolved.set(chain, task);
    if (chain.name !== undefined) graph.byName.set(chain.name, chain);
  }

  private positionOf(key: string): number {
    const { paths } = this;
    let [low, high] = [0, paths.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((paths[middle] as string) < key) low = middle + 1;
      else high = middle;
    }
    return paths[low] === key ? low : -1;
  }
}

/** The only task of a plain chain, which also stands for that chain as resolved. */
class DeferredTask implements Task, ResolvedChain {
  firstStepId = 0;
  private lowered: { readonly steps: readonly Step[]; readonly named: readonly Task[] } | undefined;
  private files: readonly FileNode[] | undefined;

  constructor(
    readonly index: number,
    readonly chain: Chain,
    private readonly all: DeferredChains,
  ) {}

  get id(): string {
    return this.all.firstOutputName(this);
  }

  get outputs(): readonly FileNode[] {
    this.files ??= this.all.outputNames(this).map((name) => this.all.graph.files.get(name));
    return this.files;
  }

  get steps(): readonly Step[] {
    return this.lower().steps;
  }

  get named(): readonly Task[] {
    return this.lower().named;
  }

  get stepCount(): number {
    return this.chain.steps.length;
  }

  get byContent(): boolean {
    return this.steps.every((step) => step.freshness === 'content');
  }

  get keepsOutput(): boolean {
    return this.steps.some((step) => step.spec.options.keepOutput === true);
  }

  get tasks(): readonly Task[] {
    return [this];
  }

  get yields(): readonly FileNode[] {
    return [this.all.graph.files.get(this.id)];
  }

  private lower(): NonNullable<typeof this.lowered> {
    if (!this.lowered) {
      const { steps, named } = new Lowering(this.all.graph, this.chain, this.all.options).steps(this.firstStepId);
      numberTemps(steps);
      this.lowered = { steps, named: named.flat() };
    }
    return this.lowered;
  }

  // What a plain chain has none of is kept on the prototype, since there may be a million of these.
  declare readonly patterns: Task['patterns'];
  declare readonly handed: Task['handed'];
  declare readonly editors: Task['editors'];
  declare readonly members: Task['members'];
  declare readonly service: undefined;
  declare readonly hasOutputs: true;
  static {
    Object.assign(DeferredTask.prototype, {
      patterns: NONE,
      handed: NONE,
      editors: NONE,
      members: NONE,
      hasOutputs: true,
    });
  }
}
