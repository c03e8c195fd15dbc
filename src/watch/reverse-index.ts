import { existsSync, readlinkSync, realpathSync } from 'node:fs';
import { FOLDER } from '../fs/file.ts';
import { parentName } from '../fs/file-table.ts';
import type { Environment } from '../graph/environment.ts';
import { type FileNode, GlobInput, type Input, nodeOf, type Step, sourcesOf, type Task } from '../graph/model.ts';
import { isProgramPath, programNames } from '../os/path-search.ts';
import { dirname, resolve } from '../os/paths.ts';
import type { Planner } from '../plan/planner.ts';
import type { Job } from '../run/job.ts';
import { type ChangeSet, isEditorFile } from './change-set.ts';
import type { DirWatches } from './dir-watches.ts';
import { bearingOn } from './listings.ts';
import type { Recheck } from './recheck.ts';

const LONGEST_LINK_CHAIN = 40;
const UNWATCHED = /(?:^|\/)(?:node_modules|\.git)\//;

/** Which tasks a change at a path can concern. It grows as tasks are planned and run, and has their folders watched. */
export class ReverseIndex {
  /** The files of concern in each folder. */
  readonly inFolder = new Map<string, FileNode[]>();
  private readonly tasks = new Map<FileNode, Task | Set<Task>>();
  /** For each place that a link leads through or to: the files that are seen through it. */
  private readonly aliases = new Map<FileNode, Set<FileNode>>();
  private readonly globs = new Map<GlobInput, Task>();
  /** Places on `PATH` where a program is, or might turn up. */
  private readonly programs = new Set<FileNode>();
  private readonly searched = new Map<Environment, string[]>();

  constructor(
    private readonly planner: Planner,
    private readonly folders: DirWatches,
    private readonly recheck: Recheck,
    /** Gets a path that may have changed between the build's look at it and the start of its watch. */
    private readonly onMissedChange: (path: string) => void,
  ) {}

  knows(path: string): boolean {
    const file = this.planner.graph.files.find(path);
    return file !== undefined && (this.tasks.has(file) || this.aliases.has(file));
  }

  /** Adds all that is now known of the task's files. */
  add(task: Task, job?: Job): void {
    const { graph, records, selection } = this.planner;
    for (const source of task.members) this.addSource(task, source);
    for (const path of graph.maps.get(task)?.reads() ?? []) this.addFile(task, graph.files.get(path));
    for (const step of task.steps) {
      for (const source of sourcesOf(step)) this.addSource(task, source);
      this.addPrograms(task, step);
    }
    for (const file of task.outputs) this.addFile(task, file);
    // A file that an argument names counts once it appears. Most such words are no path, so no folder is awaited.
    for (const file of selection.wordsOf(task) ?? [])
      if (existsSync(`${dirname(file.path)}/.`) && file.stat().size !== FOLDER) this.addFile(task, file);
    const record = records.get(task.id);
    for (const { name } of record?.allInputs() ?? []) this.addFile(task, graph.files.get(name));
    // An installation is an output of tens of thousands of files, which nobody edits.
    for (const name of record?.outputNames() ?? [])
      if (!UNWATCHED.test(name)) this.addFile(task, graph.files.get(name));
    if (task.service)
      for (const file of job?.inputs?.files ?? this.planner.signature(task).inputs)
        this.addFile(task, graph.files.get(file.name));
  }

  /** Adds the folders that the task's globs now look into. A new empty one changes no answer, but must be watched. */
  addGlobs(task: Task): void {
    if (this.planner.graph.maps.has(task)) this.add(task);
    for (const step of task.steps)
      for (const source of sourcesOf(step)) if (source instanceof GlobInput) this.addSource(task, source);
  }

  /** Drops the cached stats of the changed paths. Returns the tasks to check, each with a path that it may care about. */
  follow(changes: ChangeSet): Map<Task, string[]> {
    const { files, programs } = this.planner.graph;
    const found = new Map<Task, string[]>();
    const invalidated: FileNode[] = [];
    const note = (task: Task, path: string | undefined): void => {
      const paths = found.get(task) ?? [];
      if (path !== undefined) paths.push(path);
      found.set(task, paths);
    };
    const concern = (file: FileNode | undefined, path: string | undefined): void => {
      const tasks = file && this.tasks.get(file);
      if (tasks) for (const task of tasks instanceof Set ? tasks : [tasks]) note(task, path);
    };
    const invalidate = (file: FileNode, path: string | undefined): void => {
      for (const each of [file, ...(this.aliases.get(file) ?? [])]) {
        if (this.programs.has(each)) programs.invalidate();
        concern(each.invalidate(), path);
        invalidated.push(each);
      }
    };
    if (changes.everything) for (const file of files.all()) invalidate(file, undefined);
    for (const folder of changes.folders) {
      for (const file of this.inFolder.get(folder) ?? []) invalidate(file, undefined);
      const itself = files.find(folder);
      if (itself) invalidate(itself, undefined);
    }
    for (const [path, moved] of changes.paths) {
      const file = files.find(path);
      // A swap file that got into an input directory's record counts once more, when it goes.
      if (
        isEditorFile(path) &&
        !file?.named &&
        !file?.producer &&
        !(file && this.tasks.has(file) && !file.invalidate().exists)
      )
        continue;
      if (file) invalidate(file, path);
      if (moved) concern(files.find(dirname(path)), path);
    }
    for (const [{ listing }, task] of this.globs)
      for (const path of bearingOn(listing, changes)) note(task, changes.paths.has(path) ? path : undefined);
    // A link may lead elsewhere now, and a file may have become a folder.
    for (const file of invalidated) if (!file.producer && this.tasks.has(file)) this.watchTarget(file);
    return found;
  }

  private addSource(task: Task, source: Input): void {
    const file = nodeOf(source);
    if (file) this.addFile(task, file);
    if (!(source instanceof GlobInput)) return;
    if (source.optional) return this.addSource(task, source.optional);
    this.globs.set(source, task);
    for (const folder of source.listing.folders) this.watchFolder(folder);
    for (const place of source.matched) this.addSource(task, place);
  }

  private addPrograms(task: Task, step: Step): void {
    const { files, programs, root } = this.planner.graph;
    for (const call of step.calls) {
      const { file } = programs.lookUp(step, call);
      for (const each of file ? [file, ...(programs.behind(file) ?? [])] : []) {
        this.programs.add(each);
        this.addFile(task, each);
      }
      if (step.machine || typeof call.program !== 'string' || isProgramPath(call.program)) continue;
      // Beyond the project's own folders, PATH is watched only for a program that is missing.
      const names = programNames(call.program);
      const folders = file ? this.ownFolders(call.env) : call.env.searchPath;
      for (const path of folders.flatMap((folder) => names.map((name) => `${folder}/${name}`))) {
        const place = files.get(path, call.dir);
        // The final dot also passes over a folder that cannot be entered.
        if (!place.path.startsWith(`${root}/`) && !existsSync(`${dirname(place.path)}/.`)) continue;
        this.programs.add(place);
        this.addFile(task, place);
      }
    }
  }

  private ownFolders(env: Environment): string[] {
    const own =
      this.searched.get(env) ??
      env.searchPath.filter((folder) =>
        resolve(this.planner.graph.root, folder).startsWith(`${this.planner.graph.root}/`),
      );
    this.searched.set(env, own);
    return own;
  }

  private addFile(task: Task, file: FileNode): void {
    const known = this.tasks.get(file);
    if (known === task) return;
    if (known instanceof Set) known.add(task);
    else if (known) this.tasks.set(file, new Set([known, task]));
    else {
      this.tasks.set(file, task);
      this.watch(file);
      if (!file.producer) this.watchTarget(file);
    }
  }

  private watchTarget(file: FileNode): void {
    const { files } = this.planner.graph;
    if (file.stat().size === FOLDER && !UNWATCHED.test(file.name)) this.watchFolder(file.path);
    let link = file;
    for (let hops = 0; hops < LONGEST_LINK_CHAIN && link.stat().symlink; hops++) {
      const target = linkTarget(link.path);
      if (target === undefined) return;
      link = files.get(target);
      if (!this.aliases.has(link)) this.watch(link);
      this.aliases.set(link, (this.aliases.get(link) ?? new Set<FileNode>()).add(file));
    }
  }

  private watch(file: FileNode): void {
    const { path } = file;
    const folder = parentName(path);
    this.watchFolder(folder).push(file);
    this.recheck.track(path, file);
    if (this.wasWatchedLate(folder)) this.onMissedChange(path);
  }

  /** Returns the files of concern in it. */
  watchFolder(path: string): FileNode[] {
    const folder = path.endsWith('/.') ? path.slice(0, -2) : path;
    let files = this.inFolder.get(folder);
    if (!files) {
      files = [];
      this.inFolder.set(folder, files);
      this.folders.want(folder);
    }
    return files;
  }

  private wasWatchedLate(folder: string): boolean {
    return (this.folders.since(folder) ?? 0) >= this.planner.createdAt;
  }
}

function linkTarget(path: string): string | undefined {
  try {
    return resolve(realpathSync.native(dirname(path)), readlinkSync(path));
  } catch {
    // It has just gone, and an event will say so.
    return undefined;
  }
}
