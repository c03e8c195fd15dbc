import type { Graph } from '../../graph/graph.ts';
import { GlobInput, type Input, nodeOf, productsOf, type Step, sourcesOf, type Task } from '../../graph/model.ts';
import { stepInfo } from '../../graph/names.ts';
import type { Selection } from '../../graph/selection.ts';

/** A node of the picture. */
export interface Box {
  readonly id: string;
  readonly kind: 'step' | 'stale' | 'group' | 'source';
  readonly lines: readonly string[];
}

/** An edge, in the direction of the build. One that carries no file only sets the order. */
export interface Arrow {
  readonly from: Box;
  readonly to: Box;
  readonly carriesFile: boolean;
}

const MAX_OUTPUTS = 4;

/** The selected tasks as boxes and arrows, in no particular format. */
export class Picture {
  readonly boxes: Box[] = [];
  readonly arrows: Arrow[] = [];
  private readonly ofTask = new Map<Task, Box[]>();
  /** The step that writes each file. */
  private readonly producers = new Map<Input, Box>();
  private readonly sources = new Map<string, Box>();

  /** `stale` holds the ids of steps. */
  constructor(
    private readonly graph: Graph,
    private readonly selection: Selection,
    private readonly stale: ReadonlySet<number>,
  ) {
    const tasks = graph.tasks.filter((task) => selection.has(task));
    for (const task of tasks) {
      const steps = task.steps.map((step) => this.stepBox(task, step));
      this.ofTask.set(task, steps.length > 0 ? steps : [this.add('group', [task.chain.name ?? 'group'])]);
    }
    for (const task of tasks) this.connect(task);
  }

  private add(kind: Box['kind'], lines: readonly string[]): Box {
    const box = { id: `n${this.boxes.length}`, kind, lines };
    this.boxes.push(box);
    return box;
  }

  private stepBox(task: Task, step: Step): Box {
    const { chain, step: name, outputs } = stepInfo(this.graph, task, step);
    const shown = outputs.slice(0, MAX_OUTPUTS);
    if (outputs.length > shown.length) shown.push(`and ${outputs.length - shown.length} more`);
    const title = task.chain.name === undefined || chain === name ? name : `${chain}: ${name}`;
    const box = this.add(this.stale.has(step.id) ? 'stale' : 'step', [title, ...shown]);
    for (const place of productsOf(step)) this.producers.set(nodeOf(place) ?? place, box);
    return box;
  }

  private connect(task: Task): void {
    const boxes = this.ofTask.get(task) ?? [];
    const joined = new Set<Box>();
    const groups = this.groupsOf(task);
    boxes.forEach((to, index) => {
      const step = task.steps[index];
      const direct = (step ? sourcesOf(step) : task.members).flatMap((source) => this.originsOf(source));
      const origins = new Set(direct.map((origin) => groups.get(origin) ?? origin));
      for (const from of origins) if (from !== to) this.arrows.push({ from, to, carriesFile: true });
      for (const box of [...direct, ...origins]) joined.add(box);
      const previous = boxes[index - 1];
      if (previous && !origins.has(previous)) this.arrows.push({ from: previous, to, carriesFile: false });
    });
    for (const dep of this.selection.depsOf(task)) {
      const [from, to] = [this.lastBox(dep), boxes[0]];
      if (from && to && !joined.has(from)) this.arrows.push({ from, to, carriesFile: false });
    }
  }

  /** For each box whose files reach the task through a group, that group's box. */
  private groupsOf(task: Task): Map<Box, Box | undefined> {
    return new Map(
      task.named.flatMap((group) =>
        group.members.flatMap((member) => this.originsOf(member)).map((box) => [box, this.lastBox(group)] as const),
      ),
    );
  }

  private originsOf(source: Input): Box[] {
    if (source instanceof GlobInput) {
      const { cwd, patterns } = source.listing;
      const folder = this.graph.files.key(cwd);
      const pattern = patterns.include.map((each) => (folder === '.' ? each : `${folder}/${each}`)).join(' ');
      return [
        this.sourceBox(pattern),
        ...(this.selection.globs.get(source)?.declared ?? []).flatMap((file) => this.originsOf(file)),
      ];
    }
    const file = nodeOf(source);
    const producer = this.producers.get(file ?? source) ?? this.lastBox(file && this.graph.outputs.ownerOf(file));
    return producer ? [producer] : file ? [this.sourceBox(file.name)] : [];
  }

  private lastBox(task: Task | undefined): Box | undefined {
    return task && this.ofTask.get(task)?.at(-1);
  }

  private sourceBox(name: string): Box {
    const box = this.sources.get(name) ?? this.add('source', [name]);
    this.sources.set(name, box);
    return box;
  }
}
