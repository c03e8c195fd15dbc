import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { FOLDER } from '../../disk/file.ts';
import { moveFile, removeFile, tryLstat } from '../../disk/operations.ts';
import { walk } from '../../disk/walk.ts';
import { NONE, type Node, nodeOf, type Task } from '../../graph/model.ts';
import { productsOf } from '../../graph/tasks.ts';
import type { Entry } from '../../records/record.ts';
import { ownedOutputs, removeOutputs } from '../remove.ts';
import type { Scope } from './scope.ts';

const state = (file: Node): string => `${file.look().size} ${file.mtime} ${file.settledIdentity} ${file.symlink}`;

/** What a task writes: it clears the way, tells the task's files from other people's, and takes back half work. */
export class Writing {
  /** What stood at or under the outputs when the task started. */
  private readonly before = new Map<Node, string>();
  /** Those of them that the task made in an earlier run. */
  private readonly kept = new Set<Node>();
  private readonly aside: [Node, keptAt: string][] = [];
  private cleared = false;
  private begun = false;

  constructor(
    private readonly scope: Scope,
    private readonly task: Task,
  ) {}

  begin(): void {
    const { task } = this;
    const { graph, records, journal } = this.scope;
    const keeps = this.keptOutputs();
    const owned = ownedOutputs(graph, task, records.get(task.id));
    const isKept = (file: Node): boolean =>
      keeps.some((kept) => file === kept || file.path.startsWith(`${kept.path}/`));
    removeOutputs(keeps.length === 0 ? owned : owned.filter((file) => !isKept(file)));
    for (const file of owned) if (file.exists) this.kept.add(file);
    this.cleared = true;
    for (const output of task.outputs) {
      if (!output.forget().exists) continue;
      // No record says that a step wrote this file, so it is not deleted until the task has made its successor.
      if (output.size !== FOLDER && (output.size >= 0 || output.symlink) && !keeps.includes(output)) {
        this.aside.push([output, journal.freshPath()]);
      } else for (const file of this.withMembers(output)) this.before.set(file, state(file));
    }
    if (task.outputs.length === 0) return;
    journal.begin({
      id: task.id,
      at: Date.now(),
      outputs: task.outputs.map((file) => file.name),
      foreign:
        this.before.size > 0
          ? [...this.before.keys()].filter((file) => !this.kept.has(file)).map((file) => file.name)
          : undefined,
      aside:
        this.aside.length > 0 ? this.aside.map(([file, keptAt]) => [file.name, graph.files.key(keptAt)]) : undefined,
    });
    this.begun = true;
    for (const [file, keptAt] of this.aside) moveFile(file.path, keptAt);
    for (const output of task.outputs) {
      const folder = graph.outputs.folders.has(output) ? output.path : dirname(output.path);
      if (!tryLstat(folder)) mkdirSync(folder, { recursive: true });
    }
  }

  /** The entries for the record: the declared outputs, then what the task wrote in those that are directories. */
  finish(): Entry[] {
    const { task } = this;
    const members = task.outputs.flatMap((output) => this.withMembers(output).slice(1));
    const own = members.filter((file) => this.kept.has(file) || this.before.get(file) !== state(file));
    for (const file of own) file.writer = task;
    if (task.outputs.some((output) => output.size === FOLDER)) this.scope.graph.programs.forget();
    return [...task.outputs, ...own].map((file) => ({ name: file.name, stamp: file.outputStamp() }));
  }

  /** What stood at or under the outputs and still does, and is not among the members that `finish` gave. */
  strangers(finished: readonly Entry[]): Node[] {
    const own = new Set(finished.slice(this.task.outputs.length).map((entry) => entry.name));
    return [...this.before.keys()].filter((file) => !own.has(file.name) && tryLstat(file.path));
  }

  /** Removes what the task wrote, and returns the entries of its earlier files that still stand. */
  takeBack(): Entry[] {
    // A task that failed before it cleared the way still owns all that it made last time.
    if (!this.cleared) return this.scope.records.get(this.task.id)?.fields().outputs.slice() ?? [];
    if (this.begun) {
      const all = this.task.outputs.flatMap((output) => this.withMembers(output));
      // An original that could not be moved aside is still in its place.
      const unmoved = this.aside.filter(([, keptAt]) => !tryLstat(keptAt)).map(([file]) => file);
      const isHalf = (file: Node): boolean =>
        this.before.has(file) ? this.kept.has(file) && this.before.get(file) !== state(file) : !unmoved.includes(file);
      removeOutputs(all.filter((file) => file.exists && isHalf(file)));
      for (const [file, keptAt] of this.aside.splice(0))
        if (!unmoved.includes(file)) moveFile(keptAt, file.forget().path);
    }
    return [...this.kept].filter((file) => file.exists).map((file) => ({ name: file.name, stamp: file.outputStamp() }));
  }

  /** Called once the record is written. */
  end(passed: boolean): void {
    if (!this.begun) return;
    this.scope.journal.end(this.task.id);
    if (passed) for (const [, keptAt] of this.aside) removeFile(keptAt);
  }

  private keptOutputs(): readonly Node[] {
    const steps = this.task.steps.filter((step) => step.spec.options.keepOutput);
    return steps.length === 0 ? NONE : steps.flatMap(productsOf).flatMap((place) => nodeOf(place) ?? []);
  }

  /** An output and, if it is a directory, all in it that is no step's declared output. All are looked at afresh. */
  private withMembers(output: Node): Node[] {
    const { graph } = this.scope;
    const wasThere = this.before.has(output) || !this.begun;
    // A link to a folder is looked into only if it is the user's way of placing the directory.
    if (output.forget().look().size !== FOLDER || (output.symlink && !wasThere)) return [output];
    for (const nested of graph.outputs.under(graph.files.keyOf(output))) nested.forget();
    const members = walk(graph.files, output, { followLinks: false, skip: (file) => file.producer !== undefined });
    return [output, ...members.filter((file) => !graph.outputs.liesUnder(file)).map((file) => file.forget())];
  }
}
