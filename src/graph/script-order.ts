import type { Graph } from './graph.ts';
import { Linker, NO_HISTORY } from './link.ts';
import type { Task } from './model.ts';
import { Selection } from './selection.ts';
import { pathsIn } from './words.ts';

const known = new WeakMap<Graph, ScriptOrder>();

/** The order of tasks by the script alone, whatever is selected and whatever earlier builds discovered. */
export class ScriptOrder {
  private readonly linker: Linker;

  static of(graph: Graph): ScriptOrder {
    const order = known.get(graph) ?? new ScriptOrder(graph);
    known.set(graph, order);
    return order;
  }

  private constructor(private readonly graph: Graph) {
    this.linker = new Linker(graph, NO_HISTORY, new Selection([], graph.tasks));
  }

  /** Returns a test of whether another task waits for this one, however indirectly. */
  followersOf(task: Task): (other: Task) => boolean {
    const unrelated = new Set<Task>();
    return (other) => {
      const reached = new Set([other]);
      for (const each of reached) {
        if (each === task) return true;
        if (!unrelated.has(each)) for (const dep of this.depsOf(each)) reached.add(dep);
      }
      for (const each of reached) unrelated.add(each);
      return false;
    };
  }

  private depsOf(task: Task): Task[] {
    const { graph } = this;
    const named = pathsIn(graph, task)?.flatMap((file) => graph.outputs.producerOf(file) ?? []) ?? [];
    return [...this.linker.link(task), ...named];
  }
}
