import type { Task } from '../graph/model.ts';
import { State, type TaskStates } from './task-states.ts';

/** Who needs which service. A group passes the need on, and so does a service that needs another. */
export class ServiceNeeds {
  /** Asked for as targets, and so running until they are stopped. */
  readonly targets: ReadonlySet<Task>;
  readonly any: boolean;

  constructor(
    private readonly states: TaskStates,
    goals: readonly Task[],
  ) {
    this.any = states.tasks.some((task) => task.service);
    this.targets = new Set(this.any ? servicesAmong(goals.filter(passesOn)) : []);
  }

  /** The services that must be up before the task runs, each after those that it needs itself. */
  of(task: Task): Task[] {
    if (!this.any) return [];
    const needed = new Set(servicesAmong(task.deps?.filter(passesOn) ?? []));
    return needed.size > 1 ? this.states.tasks.filter((each) => needed.has(each)) : [...needed];
  }

  /** Whether a task that needs the service has yet to end. */
  isInUse(service: Task): boolean {
    const reached = new Set([service]);
    for (const task of reached) {
      for (const user of this.states.dependents(task)) {
        const state = this.states.state(user);
        if (passesOn(user)) reached.add(user);
        else if (state !== State.done && state !== State.failed) return true;
      }
    }
    return false;
  }
}

const passesOn = (task: Task): boolean => task.steps.length === 0 || task.service !== undefined;

function servicesAmong(starts: readonly Task[]): Task[] {
  const reached = new Set(starts);
  for (const task of reached) for (const dep of task.deps ?? []) if (passesOn(dep)) reached.add(dep);
  return [...reached].filter((task) => task.service);
}
