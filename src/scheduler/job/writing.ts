import { mkdirSync, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { FOLDER, SPECIAL } from '../../disk/file.ts';
import { moveFile, removeFile, tryLstat } from '../../disk/operations.ts';
import { walk } from '../../disk/walk.ts';
import { Matcher, NONE, type Node, nodeOf, type Task } from '../../graph/model.ts';
import { productsOf, sourcesOf } from '../../graph/tasks.ts';
import { lifelineOf } from '../../machine/local/lifeline.ts';
import { unforeseenFolders } from '../../planner/unforeseen.ts';
import { type Entry, PLACED } from '../../records/record.ts';
import { claimOf, removeOutputs } from '../remove.ts';
import { rescue, tryPutBack } from '../rescue.ts';
import type { Scope } from './scope.ts';

/** Differs once a file is written. A link counts as itself. */
function state(file: Node): string {
  const link = file.look().symlink ? tryLstat(file.path) : undefined;
  return link ? `link ${link.ino} ${link.ctimeMs}` : `${file.size} ${file.mtime} ${file.settledIdentity}`;
}

const namesOf = (files: readonly Node[]): string[] | undefined =>
  files.length > 0 ? files.map((file) => file.name) : undefined;

/** What a task writes: it clears the way, tells the task's files from other people's, and takes back half work. */
export class Writing {
  /** What stood at or under the outputs when the task started. */
  private readonly before = new Map<Node, string>();
  /** Those of them that the task made in an earlier run. */
  private readonly kept = new Set<Node>();
  /** No record says that a step wrote these, so they are not deleted until the task has made their successors. */
  private readonly aside = new Map<Node, string>();
  private readonly folders: [path: string, Stats | undefined][] = [];
  private begun = false;

  constructor(
    private readonly scope: Scope,
    private readonly task: Task,
  ) {}

  begin(): void {
    const { task, aside } = this;
    const { graph, journal, context } = this.scope;
    this.clearTheWay();
    if (task.outputs.length === 0) return;
    // Its stamp tells the next build this task's half work from what somebody put there later.
    if (context.trail) lifelineOf(context);
    journal.begin({
      id: task.id,
      at: Date.now(),
      outputs: task.outputs.map((file) => file.name),
      foreign: namesOf([...this.before.keys()].filter((file) => !this.kept.has(file))),
      nested: namesOf(task.outputs.flatMap((output) => graph.outputs.under(graph.files.keyOf(output)))),
      linked: namesOf(task.outputs.filter((output) => this.isPlaced(output))),
      aside: aside.size > 0 ? [...aside].map(([file, keptAt]) => [file.name, graph.files.key(keptAt)]) : undefined,
    });
    this.begun = true;
    for (const [file, keptAt] of aside) moveFile(file.forget().path, keptAt);
    for (const output of task.outputs) {
      const folder = graph.outputs.folders.has(output) ? output.path : dirname(output.path);
      let stats = tryLstat(folder);
      if (!stats) {
        mkdirSync(folder, { recursive: true });
        stats = tryLstat(folder);
      }
      this.folders.push([folder, stats]);
    }
  }

  /** Whether a folder for the outputs was removed since the start or, with `orEntry`, anything in it came or went. */
  wasUpset(orEntry: boolean): boolean {
    return this.folders.some(([folder, before]) => {
      const now = tryLstat(folder);
      if (now?.ino !== before?.ino || now?.birthtimeMs !== before?.birthtimeMs) return true;
      return orEntry && now?.mtimeMs !== before?.mtimeMs;
    });
  }

  /** The entries for the record: the declared outputs, then what the task wrote in those that are directories. */
  finish(): Entry[] {
    const { task } = this;
    const members = task.outputs.flatMap((output) => this.withMembers(output).slice(1));
    const sources = members.length > 0 && this.before.size > 0 ? this.sources() : undefined;
    const isOwn = (file: Node): boolean =>
      !this.before.has(file) || this.kept.has(file) || (this.before.get(file) !== state(file) && !sources?.has(file));
    const own = members.filter(isOwn);
    for (const file of own) file.writer = task;
    for (const warning of unforeseenFolders(this.scope.planner, task, own)) this.scope.events.warn(warning);
    if (task.outputs.some((output) => output.size === FOLDER)) this.scope.graph.programs.forget();
    return [...task.outputs, ...own].map((file) => {
      const stamp = file.outputStamp();
      return { name: file.name, stamp: this.isPlaced(file) ? { ...stamp, mtime: PLACED } : stamp };
    });
  }

  /** What stood at or under the outputs and still does, and is not among the members that `finish` gave. */
  strangers(finished: readonly Entry[]): Node[] {
    const own = new Set(finished.slice(this.task.outputs.length).map((entry) => entry.name));
    return [...this.before.keys()].filter((file) => !own.has(file.name) && tryLstat(file.path));
  }

  /** Removes what the task wrote, and returns the entries of its earlier files that still stand. */
  takeBack(): Entry[] {
    const { graph, records, events } = this.scope;
    if (this.begun) {
      const all = this.task.outputs.flatMap((output) => this.withMembers(output));
      // An original that could not be moved aside is still in its place.
      const unmoved = new Set([...this.aside].filter(([, keptAt]) => !tryLstat(keptAt)).map(([file]) => file));
      const isHalf = (file: Node): boolean =>
        this.before.has(file) ? this.kept.has(file) && this.before.get(file) !== state(file) : !unmoved.has(file);
      removeOutputs(all.filter((file) => file.exists && isHalf(file)));
      const displaced = [...this.aside].filter(([file, keptAt]) => !unmoved.has(file) && !tryPutBack(file, keptAt));
      rescue(graph.root, displaced, 'its step did not finish, and its place is taken', events);
      this.end(false);
    }
    const record = records.get(this.task.id);
    const earlier = record?.entries(record.discoveredEnd, record.end) ?? [];
    return earlier.filter(({ name }) => graph.files.get(name).forget().exists);
  }

  /** If the task passed, this is called once the record is written. */
  end(passed: boolean): void {
    if (!this.begun) return;
    const { graph, journal, events } = this.scope;
    if (passed && this.aside.size > 0) {
      const unreplaced = [...this.aside].filter(([file]) => !file.forget().exists);
      rescue(graph.root, unreplaced, 'it was edited, and its step does not make it any more', events);
      for (const keptAt of this.aside.values()) removeFile(keptAt);
    }
    this.begun = false;
    journal.end(this.task.id);
  }

  /** Removes what the task made last time, and takes stock of all else that is at its outputs. */
  private clearTheWay(): void {
    const { task, aside } = this;
    const { graph, records, journal } = this.scope;
    const keeps = this.keptOutputs();
    const isKept = (file: Node): boolean =>
      keeps.some((kept) => file === kept || file.path.startsWith(`${kept.path}/`));
    const { intact, altered } = claimOf(graph, task, records.get(task.id));
    removeOutputs(keeps.length === 0 ? intact : intact.filter((file) => !isKept(file)));
    for (const file of intact) if (file.exists) this.kept.add(file);
    for (const file of altered) {
      if (isKept(file)) this.kept.add(file);
      else aside.set(file, journal.freshPath());
    }
    for (const output of task.outputs) {
      if (aside.has(output) || !output.forget().exists) continue;
      if (output.size !== FOLDER && (output.size >= 0 || output.symlink) && !keeps.includes(output)) {
        aside.set(output, journal.freshPath());
        continue;
      }
      this.before.set(output, state(output));
      for (const file of this.withMembers(output)) if (!aside.has(file)) this.before.set(file, state(file));
    }
  }

  private keptOutputs(): readonly Node[] {
    const steps = this.task.steps.filter((step) => step.spec.options.keepOutput);
    return steps.length === 0 ? NONE : steps.flatMap(productsOf).flatMap((place) => nodeOf(place) ?? []);
  }

  /** What the task reads. If one of these changes in its output directory, that is an edit and no product. */
  private sources(): Set<Node | undefined> {
    const sources = this.task.steps.flatMap(sourcesOf);
    return new Set(sources.flatMap((source) => (source instanceof Matcher ? source.matched : source)).map(nodeOf));
  }

  /** Whether the output is a device, or a link to a folder, that the user put there and that the task has left as it was. */
  private isPlaced(output: Node): boolean {
    if (!this.before.has(output) || this.kept.has(output)) return false;
    const leadsOn = output.look().symlink ? output.size === FOLDER : output.size === SPECIAL;
    return leadsOn && this.before.get(output) === state(output);
  }

  /** An output and, if it is a directory, all in it that is no step's declared output. All are looked at afresh. */
  private withMembers(output: Node): Node[] {
    const { graph } = this.scope;
    if (output.forget().look().size !== FOLDER || (output.symlink && !this.isPlaced(output))) return [output];
    for (const nested of graph.outputs.under(graph.files.keyOf(output))) nested.forget();
    const members = walk(graph.files, output, { followLinks: false, skip: (file) => file.producer !== undefined });
    return [output, ...members.filter((file) => !graph.outputs.liesUnder(file)).map((file) => file.forget())];
  }
}
