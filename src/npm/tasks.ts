import { posix } from 'node:path';
import type { Chain, CurrentScript } from '../index.ts';
import { fail, suggest } from './errors.ts';
import type { PackageScriptOptions } from './options.ts';
import { Outputs } from './outputs.ts';
import { type Member, type Packages, reach } from './packages.ts';

/** One script in one package. */
export class Task {
  readonly outputs: Outputs;
  /** Unset if the package lacks the script. What the task depends on then still counts for those that name it. */
  chain: Chain | undefined;

  constructor(
    readonly member: Member,
    readonly script: string,
    readonly options: PackageScriptOptions,
    { tracked }: CurrentScript,
  ) {
    this.outputs = new Outputs(this.runs ? (options.outputs ?? []) : [], (folder) =>
      tracked(posix.join(member.dir, folder)),
    );
  }

  get runs(): boolean {
    return Boolean(this.member.scripts.get(this.script)) && this.options.active !== false;
  }

  /** The chains of the build script that it names in `dependsOn`. */
  get chains(): Chain[] {
    return (this.options.dependsOn ?? []).flat().filter((each) => typeof each !== 'string');
  }
}

/** The tasks of all declared scripts, and which depends on which. */
export class Tasks {
  readonly byScript = new Map<string, Map<Member, Task>>();
  /** The tasks behind each group that `script()` has returned. */
  readonly byGroup = new Map<Chain, Task[]>();
  private readonly direct = new Map<Task, Task[]>();
  private isOrdered = false;

  constructor(private readonly packages: Packages) {}

  all(): Task[] {
    return [...this.byScript.values()].flatMap((tasks) => [...tasks.values()]);
  }

  of(member: Member): Task[] {
    return [...this.byScript.values()].flatMap((tasks) => tasks.get(member) ?? []);
  }

  /** The tasks that its `dependsOn` names. */
  before(task: Task): Task[] {
    let found = this.direct.get(task);
    if (!found) {
      found = (task.options.dependsOn ?? [])
        .flat()
        .flatMap((each) => (typeof each === 'string' ? this.named(task, each) : (this.byGroup.get(each) ?? [])));
      this.direct.set(task, found);
    }
    return found;
  }

  /** The nearest tasks that run, and that this one must wait for. Those in between are included. */
  nearest(task: Task): Set<Task> {
    return reach(this.before(task), (each) => (each.runs ? [] : this.before(each)));
  }

  /** All that come before these, however far. */
  upstream(tasks: readonly Task[]): Set<Task> {
    return reach(
      tasks.flatMap((task) => this.before(task)),
      (each) => this.before(each),
    );
  }

  private named({ member, script: owner }: Task, word: string): Task[] {
    const where = `dependsOn of script('${owner}')`;
    const [, above, other, script = ''] = /^(\^)?(?:([^#]+)#)?(.*)$/s.exec(word) ?? [];
    const tasks = this.byScript.get(script) ?? this.undeclared(where, script);
    const taskOf = (each: Member): Task => tasks.get(each) as Task;
    const from = other === undefined ? member : this.packages.find(other, where);
    if (!above) {
      if (other !== undefined && !from.scripts.has(script))
        fail(
          `${where} names "${word}", but ${from.name} has no such script`,
          suggest(script, from.scripts.keys(), 'scripts'),
        );
      // `dependsOn: ['db#generate']` on `generate` itself is meant for the other packages.
      return other !== undefined && from === member && script === owner ? [] : [taskOf(from)];
    }
    if (!this.isOrdered) this.packages.checkOrder();
    this.isOrdered = true;
    return [...reach(from.dependencies, (each) => (taskOf(each).runs ? [] : each.dependencies))].map(taskOf);
  }

  private undeclared(where: string, script: string): never {
    const exists = this.packages.members.some(({ scripts }) => scripts.has(script));
    const hint = exists
      ? `add script('${script}'), with its outputs`
      : suggest(script, this.byScript.keys(), 'scripts');
    fail(`${where} names "${script}", which ${exists ? 'is not declared' : 'no package has'}`, hint);
  }
}
