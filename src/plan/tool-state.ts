import { ScriptError } from '../base/errors.ts';
import { FOLDER, LINK, MISSING } from '../fs/file.ts';
import { Listing } from '../fs/listing.ts';
import { isNodeModules } from '../fs/node-modules.ts';
import { walk } from '../fs/walk.ts';
import type { Graph } from '../graph/graph.ts';
import { type FileNode, NONE, type StatePlace, type Task } from '../graph/model.ts';
import { Flag, type TaskRecord } from '../state/record.ts';
import { describeTask } from './describe.ts';
import { keepsUnderWatch, withoutKept } from './kept-outputs.ts';
import type { Planner } from './planner.ts';
import { outputChange, type TaskSignature } from './staleness.ts';
import { sameOutput } from './stamps.ts';
import { runsOnlyTsc, tscCanResume } from './typescript.ts';

/** The files in which a task's tools keep what they have done: those that it declares, and TypeScript's. */
export class ToolState {
  readonly places: readonly StatePlace[];
  /** Build info files that may be the task's. They are removed with the state, and not recorded. */
  readonly stray: readonly FileNode[];
  /** Where the TypeScript projects that emit into the task's outputs keep their build info. */
  readonly buildInfos: readonly FileNode[];
  /** Outputs stay as if the task had state, only because `--watch` is on. */
  readonly isKeptForWatch: boolean;
  private readonly declared: boolean;
  private readonly graph: Graph;

  constructor(
    private readonly planner: Planner,
    private readonly task: Task,
  ) {
    this.graph = planner.graph;
    const { known, stray } = planner.buildInfos.find(task);
    this.isKeptForWatch = planner.isWatching && keepsUnderWatch(task);
    this.declared = this.isKeptForWatch || task.steps.some((step) => step.state);
    this.buildInfos = known;
    this.places = [...task.steps.flatMap((step) => step.state ?? NONE), ...known];
    this.stray = stray.filter((file) => !this.graph.outputs.isState(file));
  }

  /** Whether the state is TypeScript's, which is consistent even after a run that reports errors. */
  get isTypeScript(): boolean {
    return this.buildInfos.some((file) => file.exists);
  }

  /** Whether the task has a tool that may go on from earlier runs. */
  get isIncremental(): boolean {
    return this.declared || this.isTypeScript;
  }

  /** The absolute paths that all state lies at or under. */
  get bases(): string[] {
    return this.places.flatMap((place) => (place instanceof Listing ? place.bases() : place.path));
  }

  covers(file: FileNode): boolean {
    return this.places.some((place) =>
      place instanceof Listing ? place.matches(file.path) : `${file.path}/`.startsWith(`${place.path}/`),
    );
  }

  /** The state that exists now, folders included, each looked at afresh. Outputs are never state. */
  files(): FileNode[] {
    const { files, outputs } = this.graph;
    const found = this.places.flatMap((place) => {
      if (place instanceof Listing) {
        place.refresh();
        return place.paths.map((path) => files.listed(path, place.cwd));
      }
      if (!place.invalidate().realFolder) return place;
      return [place, ...walk(files, place, { followLinks: false, skip: (file) => file.producer !== undefined })];
    });
    return [...new Set(found)].filter((file) => !file.producer && !outputs.liesUnder(file) && file.invalidate().exists);
  }

  /** Throws if removing the state would remove a source, the script or installed packages. */
  check(): void {
    if (!this.declared) return;
    const { files, root } = this.graph;
    const isPrecious = (file: FileNode): boolean =>
      file.named || isNodeModules(file.name) || Object.hasOwn(this.planner.code(), file.name);
    const holdsRoot = this.covers(files.get('.')) || this.bases.includes(`${root}/.`);
    const precious = holdsRoot ? 'the root' : this.files().find(isPrecious)?.name;
    if (precious === undefined) return;
    const hints = ['state is removed whenever the step starts afresh: name only files that the tool writes for itself'];
    throw this.graph.blame(this.task.chain, new ScriptError(`the state option covers ${precious}`, { hints }));
  }

  /** What may stay for the coming run. State and outputs do if, since the last one, inputs were only edited or added. */
  whatStays({ inputs, sameTraced }: TaskSignature): 'both' | 'outputs' | 'nothing' {
    const { planner, task, graph } = this;
    const record = planner.records.get(task.id);
    if (
      !record ||
      !(this.declared || (this.isTypeScript && runsOnlyTsc(graph.root, task))) ||
      task.editors.some((each) => planner.history.sawEdit(each))
    )
      return 'nothing';
    const state = this.files();
    if (!record.passed && !record.has(Flag.resumable)) return 'nothing';
    if (!this.isAsRecorded(record, state) || outputChange(task, record, graph.files)) return 'nothing';
    const before = new Set(record.inputNames());
    const now = new Set(inputs.map((file) => file.name));
    const command = this.isKeptForWatch ? withoutKept(record.command) : record.command;
    if ([...before].some((name) => !now.has(name)) || describeTask(planner, task, before) !== command) return 'nothing';

    const added = inputs.filter((file) => !before.has(file.name) && file.size !== FOLDER);
    const edited = record.allInputs().flatMap(({ name, stamp }) => {
      const file = graph.files.get(name).stat();
      if (stamp.size === LINK && sameTraced?.(file, stamp)) return [];
      return file.size === stamp.size && (file.size < 0 || file.hash() === stamp.digest) ? [] : file;
    });
    const programs = graph.programs.filesOf(task.steps);
    if ([...edited, ...added].some((file) => file.size === MISSING || programs.includes(file))) return 'nothing';
    const written = record.outputs().filter(({ role, stamp }) => role !== 'state' && stamp.size >= 0);
    const unexplained = this.declared ? [] : written.map(({ name }) => graph.files.get(name));
    if (this.isTypeScript && !tscCanResume(this.buildInfos, edited, added, unexplained)) return 'nothing';
    // Many tools compare times, and would miss a change that looks older than their state or their outputs.
    const compared = state.length > 0 ? [...state, ...written.map(({ name }) => graph.files.get(name))] : [];
    const newest = compared.reduce((time, file) => Math.max(time, file.mtime), 0);
    if ([...edited, ...added].every((file) => file.mtime > newest + 1)) return 'both';
    // Without its build info, tsc writes every output again.
    return this.declared ? 'nothing' : 'outputs';
  }

  private isAsRecorded(record: TaskRecord, state: readonly FileNode[]): boolean {
    const recorded = record.outputs().filter(({ role }) => role === 'state');
    return (
      recorded.every(({ name, position }) => sameOutput(record, position, this.graph.files.get(name).invalidate())) &&
      recorded.length === state.length
    );
  }
}
