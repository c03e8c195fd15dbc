import type { Linker } from './link.ts';
import type { Task } from './model.ts';
import type { Selection } from './selection.ts';

interface Visit {
  readonly task: Task;
  readonly order: number;
  low: number;
  next: number;
  /** The order of its component's first task, once that is known. */
  component?: number;
}

/**
 * Removes every inferred dependency that lies on a cycle. It goes by strongly connected components
 * (Tarjan's method, without recursion), so the result is the same whichever target was asked for.
 */
export function dropInferredCycles(selection: Selection, linker: Linker): void {
  const visits = new Map<Task, Visit>();
  const unplaced: Visit[] = [];
  const path: Visit[] = [];
  const enter = (task: Task): void => {
    const visit = { task, order: visits.size, low: visits.size, next: 0 };
    visits.set(task, visit);
    unplaced.push(visit);
    path.push(visit);
  };
  for (const goal of selection.goals) {
    if (!visits.has(goal)) enter(goal);
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const dep = linker.link(top.task)[top.next];
      const seen = dep && visits.get(dep);
      if (dep && !seen) enter(dep);
      else if (seen) {
        if (seen.component === undefined) top.low = Math.min(top.low, seen.low);
        top.next++;
      } else {
        path.pop();
        if (top.low !== top.order) continue;
        for (const member of unplaced.splice(unplaced.lastIndexOf(top))) member.component = top.order;
      }
    }
  }
  for (const { task, component } of visits.values()) {
    const inferred = linker.inferred.get(task);
    const stays = (dep: Task): boolean => !inferred?.has(dep) || visits.get(dep)?.component !== component;
    if (inferred) selection.setDeps(task, selection.depsOf(task).filter(stays));
  }
}
