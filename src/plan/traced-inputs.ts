import { clockTick, FOLDER, MISSING, SPECIAL } from '../fs/file.ts';
import { tryLstat } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import { isBuiltByDefault } from '../graph/link.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { ScriptOrder } from '../graph/script-order.ts';
import { basename, extname } from '../os/paths.ts';
import { kindOf } from '../state/stamp-kinds.ts';
import type { Observation, Observations } from '../trace/observations.ts';
import { isNeverInput } from './discover.ts';
import type { InputSnapshot } from './input-snapshot.ts';
import type { Planner } from './planner.ts';
import type { TracedKind } from './traced-stamps.ts';

const NOT_IN_STEM = /[\s/.,:;'"`()<>[\]]+/;
const stemOf = (name: string): string => basename(name).split(NOT_IN_STEM).find(Boolean) ?? name;

/** Turns what the commands of a step were seen to do into the discovered inputs of its task. */
export class TracedInputs {
  private readonly graph: Graph;
  private readonly planner: Planner;
  private readonly task: Task;
  private readonly followsTask: (other: Task) => boolean;
  /** For each extension, the keys of the folders in which such a file was read. */
  private readonly extensions = new Map<string, Set<string>>();
  /** The names of the files that were read, up to their extensions. */
  private readonly stems = new Set<string>();
  /** The keys of the folders that were listed. */
  private readonly listed = new Set<string>();
  private failureWords: Set<string> | undefined;
  /** For other tasks, whether they were found to read an output of this one. */
  private readonly readers = new Map<Task, boolean>();

  constructor(
    private readonly snapshot: InputSnapshot,
    private readonly seen: Observations,
    /** What the step printed, if it failed. */
    private readonly failure: string | undefined,
  ) {
    this.planner = snapshot.planner;
    this.task = snapshot.task;
    this.graph = this.planner.graph;
    this.followsTask = ScriptOrder.of(this.graph).followersOf(this.task);
  }

  addAll(): void {
    const folders: [FileNode, Observation][] = [];
    for (const [path, how] of this.seen) {
      const file = this.graph.files.get(path);
      if (isNeverInput(this.graph, file) || !canStat(file)) continue;
      const producer = this.graph.outputs.producerOf(file);
      const holdsOutputs = !producer && this.graph.outputs.liesUnder(file);
      if (producer && (this.isOwnOrLater(producer) || this.isIncidental(producer, how))) continue;
      if (how.link && !how.changed) this.addStamped(file, 'link', this.isNew(file));
      else if (holdsOutputs && file.size < 0) folders.push([file, how]);
      else if (how.changed || (!producer && this.seen.isOwn(path))) this.addRewritten(file, how);
      else if (file.size === FOLDER) folders.push([file, how]);
      else if (file.size !== SPECIAL) this.addFile(file, how);
    }
    for (const [folder, { listed }] of folders) if (listed) this.listed.add(this.graph.files.keyOf(folder));
    for (const [folder, how] of folders) this.addFolder(folder, how);
  }

  /** A tool that goes on from its state need not look again at all that its outputs came from. */
  keepEarlier(): void {
    const { files } = this.graph;
    for (const { name, stamp } of this.planner.records.get(this.task.id)?.discovered() ?? [])
      if (stamp.size >= 0 && files.get(name).invalidate().exists) this.snapshot.addTraced(files.get(name), 'found');
  }

  /** A file that was only asked about counts in full, since a tool such as make goes by its time. */
  private addFile(file: FileNode, { read, missed }: Observation): void {
    if (read && file.size !== MISSING) {
      const extension = extname(file.name);
      this.extensions.set(extension, (this.extensions.get(extension) ?? new Set<string>()).add(file.folder));
      if (!file.name.includes('node_modules/') && !file.name.startsWith('/')) this.stems.add(stemOf(file.name));
    }
    if (missed && file.size !== MISSING && this.isNew(file)) this.snapshot.addTraced(file, 'changed');
    else this.snapshot.addTraced(file, missed ? 'mayBeMissing' : 'found');
  }

  /** A step with no output that rewrites what it read is a formatter, which must see the next edit to that file. */
  private addRewritten(file: FileNode, { read }: Observation): void {
    if (read && !this.task.hasOutputs && file.size >= 0) this.snapshot.addTraced(file, file.stamp());
  }

  private addFolder(folder: FileNode, { listed, missed }: Observation): void {
    const { outputs, files } = this.graph;
    const comesWithOutputs = outputs.liesUnder(folder) && !outputs.producerOf(folder);
    if (listed || (missed && comesWithOutputs)) this.addListing(folder);
    else if (!comesWithOutputs && folder.name !== '.')
      this.addStamped(folder, 'folder', missed === true && this.isNew(folder));
    // A tool that finds no folder does not say what it wanted in there.
    if (missed && !this.writesIn(folder))
      for (const output of outputs.under(files.keyOf(folder))) this.expect(output, true);
  }

  private addListing(folder: FileNode): void {
    const { graph, task, seen } = this;
    const { sources, declared, matched } = this.planner.tracedStamps.contentsOf(task, folder);
    const changed = tryLstat(folder.path)?.ctimeMs ?? 0;
    const isChanged =
      this.isDuringRun(changed) &&
      (sources.some((file) => !seen.isOwn(file.path) && this.isNewName(file)) || this.mayHaveLostName(folder));
    this.addStamped(folder, 'listing', isChanged);

    // A listing does not show which names were wanted. Most tools list the root, and want none of the outputs in it.
    const isGenerated = sources.length === 0 && !this.writesIn(folder);
    const isPassedThrough = folder.name !== '.' && this.listed.has(folder.folder);
    if (isGenerated && !isPassedThrough) this.expectMatches(folder, matched);
    for (const file of declared) {
      if (file.exists && !this.isNew(file)) continue;
      const folders = file.producer && this.extensions.get(extname(file.name));
      const isLikeListed = [...(folders ?? [])].some((each) => this.listed.has(each));
      const isWanted = isGenerated && (!isPassedThrough || isLikeListed);
      for (const output of file.producer ? [file] : graph.outputs.under(graph.files.keyOf(file))) {
        if (isWanted || this.isBlamed(output)) this.expect(output, true);
        else if (folders?.has(file.folder)) this.expect(output, false);
      }
      // The command could not look into it, and sources may be put there later.
      const hasPatterns = graph.outputs.patterns.writingIn(file.path).length > 0;
      if (!file.producer && !hasPatterns && !this.writesIn(file)) this.addStamped(file, 'listing', false);
    }
  }

  /**
   * Whether a new ctime of the folder is not this build's doing, so that a name may have gone since the listing. If that
   * happens in two runs in a row, it is taken for another program's scratch files, or the step would never settle.
   */
  private mayHaveLostName(folder: FileNode): boolean {
    const { outputs } = this.graph;
    if (folder.name === '.' || outputs.liesUnder(folder) || outputs.producerOf(folder)) return false;
    if (outputs.patterns.writingIn(folder.path).length > 0 || this.seen.changedIn(folder.path)) return false;
    const last = this.planner.records.get(this.task.id)?.discovered() ?? [];
    return !last.some(({ name, stamp }) => name === folder.name && kindOf(stamp) === 'changedDuringRun');
  }

  /** What a pattern will match has no name until it is made, so the task waits for the pattern's owner. */
  private expectMatches(folder: FileNode, matched: readonly FileNode[]): void {
    const { graph, snapshot, planner } = this;
    for (const writer of graph.outputs.patterns.writingIn(folder.path)) {
      const mayRun = planner.selection.has(writer) || isBuiltByDefault(graph, writer.chain);
      if (!mayRun || this.isOwnOrLater(writer)) continue;
      snapshot.expectedMakers.add(writer);
      for (const file of matched)
        if (graph.outputs.producerOf(file) === writer && file.stat().size >= 0) snapshot.addTraced(file, 'found');
    }
  }

  /** Whether the step failed with a message that names the output, and not just a source of a like name. */
  private isBlamed({ name }: FileNode): boolean {
    if (this.failure === undefined) return false;
    const stem = stemOf(name);
    this.failureWords ??= new Set(this.failure.split(NOT_IN_STEM));
    return this.failure.includes(name) || (this.failureWords.has(stem) && !this.stems.has(stem));
  }

  /**
   * Counts an output as looked for in vain, if it was not there at the start. That is a guess, so it brings a chain into
   * the build only if it is `likely`, and then only one that is built by default.
   */
  private expect(output: FileNode, likely: boolean): void {
    const producer = output.producer as Task;
    if (!this.planner.selection.has(producer) && !(likely && isBuiltByDefault(this.graph, producer.chain))) return;
    if (this.isOwnOrLater(producer) || this.isIncidental(producer, { missed: true })) return;
    if (!tryLstat(output.path)) this.snapshot.addTraced(output, 'mayBeMissing');
    else if (this.isNew(output)) this.snapshot.addTraced(output, 'changed');
  }

  private addStamped(file: FileNode, kind: TracedKind, changed: boolean): void {
    const stamp = changed ? undefined : this.planner.tracedStamps.of(this.task, file, kind);
    this.snapshot.addTraced(file, stamp ?? 'changed');
  }

  /** What the script has made after this task, a clean build would not show to it. */
  private isOwnOrLater(producer: Task): boolean {
    return producer === this.task || this.followsTask(producer);
  }

  /**
   * Tools such as `git status` ask about every file that they come across. That must neither start a chain which nobody
   * asked for, nor put this task behind one that was found to read its output.
   */
  private isIncidental(producer: Task, { read, listed, missed, link }: Observation): boolean {
    const { graph, task, planner } = this;
    if (read || listed || link) return false;
    if (!missed && !planner.selection.has(producer)) return true;
    if (this.failure !== undefined) return false;
    const isOurs = (name: string): boolean => graph.outputs.producerOf(graph.files.get(name)) === task;
    const reads = this.readers.get(producer) ?? planner.history.discovered(producer).some(isOurs);
    this.readers.set(producer, reads);
    return reads;
  }

  private writesIn(folder: FileNode): boolean {
    const { task, graph } = this;
    const start = folder.name === '.' ? '' : `${folder.name}/`;
    return (
      task.outputs.some((output) => output.name.startsWith(start)) ||
      graph.outputs.patterns.writingIn(folder.path).includes(task)
    );
  }

  /** Whether it may have come while the task ran. A folder's ctime also moves with what is in it. */
  private isNew(file: FileNode): boolean {
    const stats = tryLstat(file.path);
    if (!stats) return false;
    const time = (stats.isDirectory() && stats.birthtimeMs) || stats.ctimeMs;
    if (!this.isDuringRun(time)) return false;
    // What an earlier task made may be only a moment older than this one.
    const producer = this.graph.outputs.producerOf(file);
    return (
      !producer || time >= this.snapshot.startedAt + 1 || !this.planner.selection.allDepsOf(this.task).has(producer)
    );
  }

  /** An older file that was only written to, such as the build's log, is no news in a listing. A move sets only the ctime. */
  private isNewName(file: FileNode): boolean {
    if (!this.isNew(file)) return false;
    const stats = tryLstat(file.path);
    return !stats?.birthtimeMs || this.isDuringRun(stats.birthtimeMs) || stats.mtimeMs !== stats.ctimeMs;
  }

  private isDuringRun(time: number): boolean {
    return time >= this.snapshot.startedAt - clockTick(time);
  }
}

/** Stats the file afresh. One in a folder that may not be entered was out of the command's reach as well. */
function canStat(file: FileNode): boolean {
  try {
    file.restat();
    return true;
  } catch {
    return false;
  }
}
