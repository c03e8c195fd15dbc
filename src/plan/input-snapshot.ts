import { type ContentStamp, clockTick, FINE_TICK, FOLDER, hashAll, MISSING } from '../fs/file.ts';
import { isNodeModules } from '../fs/node-modules.ts';
import { tryLstat, tryRealpath, tryStat } from '../fs/operations.ts';
import { walk } from '../fs/walk.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { dirname, isAbsolute, relative, resolve } from '../os/paths.ts';
import { type Entry, Outcome, TaskRecord } from '../state/record.ts';
import { CHANGED_DURING_RUN, isListing, isTransient, kindOf, markTransient } from '../state/stamp-kinds.ts';
import { describeVariables, withoutVariables } from './depfile-variables.ts';
import { InputDirs } from './input-dirs.ts';
import type { Planner } from './planner.ts';
import { repeatSearches } from './search/search.ts';
import type { TaskSignature } from './staleness.ts';
import { adoptDigests, folderStamp } from './stamps.ts';
import { WordSnapshot } from './words.ts';

/** What a task reads, as it stood before the task started, and whether it stayed so. */
export class InputSnapshot {
  readonly signature: TaskSignature;
  readonly startedAt: number;
  /** The declared inputs, and those that the last run discovered. */
  private readonly before = new Map<FileNode, ContentStamp>();
  private readonly known: readonly FileNode[];
  private readonly folders: InputDirs;
  private readonly declared: readonly FileNode[];
  private readonly words: WordSnapshot;
  private touchedLastTime: Set<string> | undefined;
  private readonly found = new Map<FileNode, { mayBeMissing: boolean }>();
  private readonly arrivals = new Map<string, boolean>();
  /** The stamps that a trace has settled. */
  private readonly stamped = new Map<FileNode, ContentStamp>();
  /** Tasks whose outputs a traced command looked for, although no entry names them. */
  readonly expectedMakers = new Set<Task>();
  /** The variables that a depfile named, and that do not count already. The cache's key lacks them. */
  readonly variables = new Set<string>();
  /** How the tracing of the task's steps went, if any was traced. */
  trace: 'whole' | 'failed' | undefined;
  /** The outputs came from the cache, so nothing shows what the steps would have done to their inputs. */
  restored = false;
  /** Set by `finish`: some input changed meanwhile, in its content or only in its mtime. */
  changedDuringRun: 'content' | 'mtime' | undefined;

  /**
   * As the constructor, but other steps' events get through while the inputs are read.
   * `refresh` takes the place of a new stat of each input.
   */
  static async take(
    planner: Planner,
    task: Task,
    refresh?: (inputs: readonly FileNode[]) => Promise<void>,
  ): Promise<InputSnapshot> {
    const listedAt = Date.now();
    const signature = planner.signature(task);
    const record = planner.records.get(task.id);
    if (record) adoptDigests(record, planner.graph.files);
    if (refresh) await refresh(signature.inputs);
    else for (const file of signature.inputs) file.restat();
    await hashAll(signature.inputs);
    return new InputSnapshot(planner, task, { signature, listedAt });
  }

  constructor(
    readonly planner: Planner,
    readonly task: Task,
    listed?: { signature: TaskSignature; listedAt: number },
  ) {
    const { graph } = planner;
    const listedAt = listed?.listedAt ?? Date.now();
    this.signature = listed?.signature ?? planner.signature(task);
    const record = planner.records.get(task.id);
    const discovered =
      record?.discovered().filter(({ stamp, role }) => kindOf(stamp) !== 'word' && role !== 'sought') ?? [];
    this.known = discovered.map(({ name }) => graph.files.get(name));
    this.declared = this.signature.inputs.slice(0, this.signature.declaredCount);
    this.words = new WordSnapshot(graph, planner.selection, task, this.declared, record);
    for (const file of this.signature.inputs) this.note(file, false, !listed);
    this.folders = new InputDirs(graph, this.before, listedAt);
    for (const file of this.known) this.note(file, true);
    this.startedAt = Date.now();
  }

  /** The files that the task is declared or was found to read. Those that only an argument names are left out. */
  get files(): FileNode[] {
    return this.known.length === 0 ? [...new Set(this.declared)] : [...new Set([...this.declared, ...this.known])];
  }

  /** The stamps at the start, which a restored task's record keeps. */
  get stamps(): ReadonlyMap<FileNode, ContentStamp> {
    return this.before;
  }

  /** The command as it is recorded, with the variables that this run read. */
  get command(): string {
    const { planner, task, variables } = this;
    return withoutVariables(this.signature.command) + describeVariables(planner.graph, task, [...variables]);
  }

  /** After `finish`: whether the outputs are surely those of the recorded inputs. */
  get isCertain(): boolean {
    return !this.changedDuringRun && !this.words.change && this.trace !== 'failed' && this.variables.size === 0;
  }

  /** Adds a file that a depfile or a function names, from the absolute folder `dir`. */
  discover(path: string, dir: string, mayBeMissing: boolean): void {
    const { graph } = this.planner;
    let absolute = resolve(dir, path);
    if (path.includes('..')) {
      // The system takes `..` from where a linked folder really is.
      const real = tryRealpath(dirname(isAbsolute(path) ? path : `${dir}/${path}`));
      if (real !== undefined && real !== tryRealpath(dirname(absolute)))
        absolute = `${real}/${absolute.slice(dirname(absolute).length + 1)}`;
    }
    const near = !isAbsolute(path) && !absolute.startsWith(`${graph.root}/`);
    const file = graph.files.get(near ? relative(graph.root, absolute) : absolute);
    const all = file.stat().size === FOLDER ? [file, ...walk(graph.files, file, { followLinks: true })] : [file];
    for (const each of all) {
      // One that is there now and gone when the step ends was removed under it.
      if (graph.outputs.producerOf(each) !== this.task)
        this.found.set(each, { mayBeMissing: mayBeMissing && !each.exists });
    }
  }

  /** Adds one file that a traced command looked at: with its stamp, or as changed since, or to be stamped at the end. */
  addTraced(file: FileNode, how: ContentStamp | 'changed' | 'found' | 'mayBeMissing'): void {
    this.found.set(file, { mayBeMissing: how === 'mayBeMissing' });
    const earlier = this.stamped.get(file);
    // A listing says more than a look at the folder does.
    if (earlier === CHANGED_DURING_RUN || (earlier && isListing(earlier) && how !== 'changed')) return;
    if (how === 'changed') this.stamped.set(file, this.markChanged('content'));
    else if (typeof how === 'object') this.stamped.set(file, how);
  }

  /** The inputs that have gone during the run, or been emptied. After `finish` it needs no new stats. */
  lost(afresh: boolean): FileNode[] {
    const gone: FileNode[] = [];
    for (const [file, { size }] of this.restored ? [] : this.before) {
      if (size < 0 || this.task.handed.includes(file)) continue;
      const now = afresh ? (tryStat(file.path)?.size ?? MISSING) : file.stat().size;
      if (now === MISSING || (now === 0 && size > 0)) gone.push(file);
    }
    return gone;
  }

  /** Whether the content of a file that the task reads has changed since it started. */
  isOutdated(): boolean {
    for (const [file, stamp] of this.before) {
      if (file.stat().size !== stamp.size) return true;
      if (file.size >= 0 && file.settledIdentity !== stamp.identity && file.hash() !== stamp.digest) return true;
    }
    return false;
  }

  /**
   * The entries for the record, once the task has ended. One that did not finish keeps what was known before.
   * The files in `edited` are the task's own to change.
   */
  finish(finished: boolean, edited?: ReadonlySet<FileNode>): { inputs: Entry[]; discovered: Entry[] } {
    const knowsAll = this.trace ? this.trace === 'whole' : finished;
    const others = new Set([...this.found.keys(), ...(knowsAll ? [] : this.known)]);
    const { absent, unlisted } = repeatSearches(this.planner.graph, this.task, this.signature.inputs, [...others]);
    for (const file of unlisted) others.add(file);
    const declared = new Set(others.size > 0 ? this.declared : []);
    const entry = (file: FileNode): Entry => ({
      name: file.name,
      stamp: (edited?.has(file) && this.before.get(file)) || this.after(file, finished),
    });
    const inputs = this.declared.map(entry);
    const traced = (file: FileNode): Entry => ({ name: file.name, stamp: this.stamped.get(file) ?? entry(file).stamp });
    const discovered = [...others].filter((file) => !declared.has(file)).map(traced);
    for (const file of absent) {
      // One that the last run found may have been removed only after this run found it too.
      const stamp = this.before.has(file) ? entry(file).stamp : file.stamp();
      discovered.push({ name: file.name, stamp, role: 'sought' });
    }
    const words = this.words.finish(finished && !this.restored);
    if (this.words.change === 'rerun') this.changedDuringRun = 'content';
    return {
      inputs: this.withDirChanges(inputs, edited).concat(words.inputs),
      discovered: discovered.concat(words.discovered),
    };
  }

  /** All this as a record with no outputs, to compare a later state with. */
  asRecord(): TaskRecord {
    const entry = (file: FileNode): Entry => ({ name: file.name, stamp: this.before.get(file) as ContentStamp });
    const { command, inputs } = this.signature;
    const read = { inputs: inputs.map(entry), discovered: this.known.map(entry) };
    return TaskRecord.of({
      id: '',
      script: '',
      command,
      outcome: Outcome.cancelled,
      duration: 0,
      ...read,
      outputs: [],
    });
  }

  private note(file: FileNode, discovered: boolean, afresh = true): void {
    if (this.before.has(file)) return;
    if (this.signature.byContent) file.neverSample();
    if (afresh) file.restat();
    this.before.set(file, discovered && file.size === FOLDER ? folderStamp(file) : file.stamp());
  }

  private after(file: FileNode, finished: boolean): ContentStamp {
    const before = this.before.get(file);
    // A restore read no input. If one has changed since it was stamped, the next plan sees that.
    if (before && this.restored) return before;
    if (this.signature.byContent) file.neverSample();
    file.restat();
    if (!before && !this.wasSettled(file)) return this.markChanged('content');
    if (!before) return file.size === FOLDER ? folderStamp(file) : file.stamp();
    if (file.size !== before.size || (file.size >= 0 && file.hash() !== before.digest))
      return this.markChanged('content');
    if (file.size < 0) return before;
    // A file that was moved away and back, as in an editor's save, may be the very cause of a failure.
    const moved = !finished && file.ctime >= this.startedAt && file.settledIdentity !== before.identity;
    if (((file.mtime === before.mtime || this.signature.byContent) && !moved) || this.touchesItself(file))
      return file.stamp();
    return markTransient(this.markChanged('mtime'));
  }

  /**
   * Whether it is the step that gives this input a new mtime and leaves its content. That is assumed if the same happened
   * in its last run, since it would otherwise rerun for ever. Package managers do it to their lockfiles.
   */
  private touchesItself(file: FileNode): boolean {
    const { task } = this;
    const isTouch = ({ stamp }: Entry): boolean => kindOf(stamp) === 'changedDuringRun' && isTransient(stamp);
    const record = this.planner.records.get(task.id);
    this.touchedLastTime ??= new Set(
      record
        ?.allInputs()
        .filter(isTouch)
        .map(({ name }) => name),
    );
    return this.touchedLastTime.has(file.name) || task.outputs.some(({ name }) => isNodeModules(name));
  }

  /**
   * Marks the input directories in which files came and went during the run. If that happens in two runs in a row and
   * nothing else changed, they are taken for the step's own temporary files.
   */
  private withDirChanges(inputs: Entry[], edited: ReadonlySet<FileNode> | undefined): Entry[] {
    const changes = this.folders.changes();
    for (const file of edited ?? []) changes.delete(file);
    if (changes.size === 0) return inputs;
    const record = this.planner.records.get(this.task.id);
    const last = record?.inputs() ?? [];
    const usual = new Set(last.filter(({ stamp }) => isTransient(stamp)).map(({ name }) => name));
    const onlyVisits = !this.changedDuringRun && ![...changes.values()].includes('grown');
    return inputs.map(({ name, stamp }, index) => {
      const change = changes.get(this.signature.inputs[index] as FileNode);
      if (!change) return { name, stamp };
      if (change === 'visited' && usual.has(name)) return { name, stamp: markTransient(stamp) };
      const changed = this.markChanged('content');
      return { name, stamp: onlyVisits ? markTransient(changed) : changed };
    });
  }

  /** Nobody looked at a newly discovered file before the task started, so its ctime has to tell. */
  private wasSettled(file: FileNode): boolean {
    if (file.size === MISSING) return this.found.get(file)?.mayBeMissing === true || this.wasMissing(file.path);
    if (this.hasArrived(dirname(file.path))) return false;
    // What a step made was complete when that step ended, which may be only a moment before this one began.
    return file.ctime < (file.generated ? this.startedAt + 1 : this.startedAt - clockTick(file.ctime));
  }

  /** Whether this folder or one above it was moved or linked into place during the task, which its files do not show. */
  private hasArrived(folder: string): boolean {
    let arrived = this.arrivals.get(folder);
    if (arrived !== undefined) return arrived;
    const stats = tryLstat(folder);
    // A change of entries sets both of a folder's times, though not always from one reading of the clock.
    // A move sets only its ctime.
    const isMoved = stats && stats.ctimeMs > stats.mtimeMs + clockTick(stats.mtimeMs);
    const isNew = stats && stats.ctimeMs >= this.startedAt + 1 && (stats.isSymbolicLink() || isMoved);
    arrived = isNew || (dirname(folder) !== folder && this.hasArrived(dirname(folder)));
    this.arrivals.set(folder, arrived);
    return arrived;
  }

  /** Had it been removed during the task, that would show in the nearest folder above it. */
  private wasMissing(path: string): boolean {
    const folder = dirname(path);
    const changed = tryStat(folder)?.ctimeMs;
    if (changed === undefined) return folder !== path && this.wasMissing(folder);
    return changed < this.startedAt - clockTick(changed);
  }

  private markChanged(how: 'content' | 'mtime'): ContentStamp {
    if (this.changedDuringRun !== 'content') this.changedDuringRun = how;
    return CHANGED_DURING_RUN;
  }
}

/** A file saved just before the build must not look, by its ctime, as if it was saved during a step. */
export async function outlastTick(since: number): Promise<void> {
  const left = since + FINE_TICK + 1 - Date.now();
  if (left > 0) await new Promise((resolve) => setTimeout(resolve, Math.min(left, FINE_TICK) + 1));
}
