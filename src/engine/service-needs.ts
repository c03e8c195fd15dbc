import type { Task } from '../graph/model.ts';
import type { Selection } from '../graph/selection.ts';
import { State, type TaskStates } from '../schedule/task-states.ts';

/** Which task needs which service. A group passes the need on, and so does a service that needs another. */
export class ServiceNeeds {
  /** The services that are targets, and so run until they are stopped. */
  readonly targets: ReadonlySet<Task>;
  private readonly any: boolean;

  constructor(private readonly selection: Selection) {
    this.any = selection.tasks.some((task) => task.service);
    this.targets = new Set(this.any ? this.servicesAmong(selection.goals) : []);
  }

  /** The services that must be up before the task runs, each after those that it needs itself. */
  of(task: Task): Task[] {
    if (!this.any) return [];
    const needed = new Set(this.servicesAmong(this.selection.depsOf(task)));
    return needed.size > 1 ? this.selection.tasks.filter((each) => needed.has(each)) : [...needed];
  }

  /** Whether a task that needs the service has yet to end. */
  isInUse(service: Task, states: TaskStates): boolean {
    const reached = new Set([service]);
    for (const task of reached) {
      for (const user of states.dependents(task)) {
        if (passesOn(user)) reached.add(user);
        else if (states.state(user) !== State.done && states.state(user) !== State.failed) return true;
      }
    }
    return false;
  }

  private servicesAmong(tasks: readonly Task[]): Task[] {
    const reached = new Set(tasks.filter(passesOn));
    for (const task of reached) for (const dep of this.selection.depsOf(task)) if (passesOn(dep)) reached.add(dep);
    return [...reached].filter((task) => task.service);
  }
}

const passesOn = (task: Task): boolean => task.stepCount === 0 || task.service !== undefined;
