import type { Reason } from '../events/events.ts';
import { hashAll } from '../fs/file.ts';
import type { Listing } from '../fs/listing.ts';
import { feedsOf, isStream } from '../graph/calls.ts';
import type { Graph } from '../graph/graph.ts';
import { NONE, type Step, type Task } from '../graph/model.ts';
import type { Selection } from '../graph/selection.ts';
import { declaresFiles } from '../graph/words.ts';
import type { Observations } from '../loader/observations.ts';
import type { BuildContext, Machine } from '../machine/machine.ts';
import type { Chain } from '../script/chain.ts';
import { Flag, type TaskRecord } from '../state/record.ts';
import type { RecordStore } from '../state/record-store.ts';
import { recordedVariables } from './depfile-variables.ts';
import { type DescribeContext, describeTask } from './describe.ts';
import { isTraceable, isTraced, whyUntraced } from './discover.ts';
import { RecordedHistory } from './history.ts';
import { gatherInputs } from './inputs.ts';
import { KEPT } from './kept-outputs.ts';
import { ScriptReads } from './script-reads.ts';
import { changeSince, type TaskSignature, whyStale } from './staleness.ts';
import { largeFilesToRead, sameInput } from './stamps.ts';
import { TracedStamps } from './traced-stamps.ts';
import { BuildInfoFinder } from './typescript.ts';
import { wordInputs } from './words.ts';

/** An evaluated script. */
export interface Project {
  readonly graph: Graph;
  /** The script's file name. Several scripts can share a root, and each removes only its own stale outputs. */
  readonly script: string;
  /** The digest of each file that a function step's closure can reach. */
  code(): Record<string, string>;
  /** What the chains were made from: the absolute paths of the script's code, if known, and its `files()` calls. */
  readonly definition?: { paths?(): string[]; readonly listings: readonly Listing[] };
  /** What the script read. A script that is a function is not observed. */
  readonly observations?: Observations;
  /** With maps: makes the project again, with the chains of the matches that have been confirmed since. */
  redeclare?(): Project;
  /** With maps: leaves the chains of unconfirmed matches out of the next graph, for this error. Says whether there were any. */
  dropGuesses?(error: unknown): boolean;
  /** With maps: what the calls that declared a chain read. */
  observationsFor?(chain: Chain): readonly Observations[];
}

const FORCED: Reason = { kind: 'forced', text: 'the build is forced' };
const ALWAYS: Reason = { kind: 'always', text: 'its chain always runs' };
const NO_FILES: Reason = { kind: 'always', text: 'it has no input and no output' };
const STREAM: Reason = { kind: 'always', text: 'it is fed a stream, whose content is unknown' };

/** Puts the up-to-date rule to one graph and its records. It runs nothing, and writes no file. */
export class Planner implements DescribeContext {
  readonly identities = new Map<Machine, string>();
  readonly buildInfos: BuildInfoFinder;
  readonly tracedStamps: TracedStamps;
  private readonly asked = new Map<Machine, Promise<void>>();
  private digests: Record<string, string> | undefined;
  private scriptReads: ScriptReads | undefined;
  private readonly amend = (record: TaskRecord): void => this.records.amend(record);

  /** Whether it plans for `--watch`. */
  isWatching = false;
  /** The outputs that a step which has left the script edited in place, each with the time of that. The sweep finds them. */
  readonly withdrawnEdits = new Map<string, number>();
  readonly graph: Graph;
  readonly history: RecordedHistory;
  /** When the planner was made. A file from before then cannot have been edited during a step. */
  readonly createdAt = Date.now();

  constructor(
    readonly project: Project,
    readonly selection: Selection,
    readonly records: RecordStore,
  ) {
    this.graph = project.graph;
    this.history = new RecordedHistory(records);
    this.tracedStamps = new TracedStamps(project.graph);
    this.buildInfos = new BuildInfoFinder(project.graph);
  }

  readonly code = (): Record<string, string> => {
    this.digests ??= this.project.code();
    return this.digests;
  };

  readonly reads = (task: Task): Record<string, string> => {
    const { observations } = this.project;
    this.scriptReads ??= observations && new ScriptReads(this.graph, observations);
    const ofMaps = this.project.observationsFor?.(task.chain).flatMap((each, depth) => {
      const entries = Object.entries(new ScriptReads(this.graph, each).of(task));
      return entries.map(([name, digest]) => [`${name} (read by map ${depth + 1})`, digest]);
    });
    const own = this.scriptReads?.of(task) ?? {};
    return ofMaps ? { ...own, ...Object.fromEntries(ofMaps) } : own;
  };

  variablesRead(task: Task): readonly string[] {
    return task.steps.some(hasDepfile) ? recordedVariables(this.records.get(task.id)) : NONE;
  }

  /** If one of the task's machines has yet to say who it is, or a large file must be read: a promise to wait for before planning. */
  prepare(task: Task, build: BuildContext): Promise<void> | undefined {
    for (const { machine } of task.steps) {
      if (!machine?.identify || this.identities.has(machine)) continue;
      let answer = this.asked.get(machine);
      if (!answer) {
        answer = (async () => void this.identities.set(machine, (await machine.identify?.(build)) ?? ''))();
        this.asked.set(machine, answer);
        answer.catch(() => this.asked.delete(machine));
      }
      return answer;
    }
    const record = this.records.get(task.id);
    const unread = record && largeFilesToRead(record, task, this.graph.files);
    return unread && hashAll(unread);
  }

  /** `record` is the one that it is to be compared with. */
  signature(task: Task, traces = isTraced, record = this.records.get(task.id)): TaskSignature {
    const { graph, selection } = this;
    const declared = gatherInputs(graph, selection, task);
    const words = selection.wordsOf(task);
    const inputs = words ? declared.concat(wordInputs(graph, words, declared, record)) : declared;
    const { byContent } = task;
    if (byContent) for (const file of inputs) file.neverSample();
    const sameTraced = task.steps.some(traces) ? this.tracedStamps.same.bind(this.tracedStamps, task) : undefined;
    const kept = this.isWatching && record?.command.endsWith(KEPT) ? KEPT : '';
    try {
      return {
        inputs,
        declaredCount: declared.length,
        byContent,
        sameTraced,
        command: describeTask(this, task, undefined, traces) + kept,
      };
    } catch (error) {
      throw this.graph.blame(task.chain, error);
    }
  }

  /** Why the task is stale. Its producers must have finished. */
  whyStale(task: Task, signature = this.signature(task)): Reason | undefined {
    const own = whyStale(task, this.records.get(task.id), signature, this.graph.files, this.amend);
    if (own) return own;
    if (task.handed.length > 0 && this.history.sawEdit(task) && this.wasHandedAnew(task))
      return { kind: 'input', text: `${task.handed[0]?.name} was made again` };
    return task.editors.length + this.withdrawnEdits.size > 0 ? this.whyEditAgain(task) : undefined;
  }

  /** An edit in place cannot be repeated on its own result, so a stale editor needs the file made afresh. */
  whyEditAgain(task: Task, made = this.records.get(task.id)): Reason | undefined {
    if (made && task.outputs.some(({ name }) => (this.withdrawnEdits.get(name) ?? -1) >= made.endedAt))
      return { kind: 'command', text: 'a step that edited its output in place has left the chain' };
    const editors = task.editors.filter((editor) => this.selection.has(editor));
    const again = (reason: Reason): Reason => ({
      ...reason,
      text: `a later step edits its output in place, and must run again: ${reason.text}`,
    });
    if (made?.has(Flag.edited) && editors.length > 0 && !task.editors.some((editor) => this.records.get(editor.id)))
      return again({ kind: 'new', text: 'it has no record' });
    for (const editor of editors) {
      const record = this.records.get(editor.id);
      const entries = this.history.editedEntries(editor);
      if (!record || entries.length === 0 || this.wasHandedAnew(editor)) continue;
      if (!entries.every(({ name, position }) => sameInput(record, position, this.graph.files.get(name)))) continue;
      const reason = this.whyAlways(editor) ?? this.whyStale(editor);
      if (reason) return again(reason);
    }
    return undefined;
  }

  /** Whether a file that the task is handed has been made since it ran. It then needs its edit, whatever its content. */
  private wasHandedAnew({ id, handed }: Task): boolean {
    const { records } = this;
    const endOf = (each: string): number => (records.getPast(each) ?? records.get(each))?.endedAt ?? 0;
    return handed.some(({ producer }) => endOf((producer as Task).id) > endOf(id));
  }

  /** Why the task must run in this build: it is forced, it always runs, or it is stale. */
  whyRun(task: Task, forced: boolean, signature?: TaskSignature): Reason | undefined {
    if (!forced && this.isUpToDateByTrace(task)) return undefined;
    const current = signature ?? this.signature(task);
    return (forced ? FORCED : this.whyAlways(task)) ?? this.whyStale(task, current);
  }

  /** A recorded trace holds whether or not strace still works, so a build with nothing to do need not try strace. */
  private isUpToDateByTrace(task: Task): boolean {
    if (!task.steps.some(isTraceable) || this.whyAlways(task, isTraceable)) return false;
    return !this.whyStale(task, this.signature(task, isTraceable));
  }

  /** What differs in the task's command or inputs since `record`, however that run ended. */
  changeSince(record: TaskRecord, task: Task): Reason | undefined {
    return changeSince(
      record,
      this.signature(task, isTraced, record.has(Flag.past) ? record : undefined),
      this.graph.files,
    );
  }

  /** Why the task runs in every build, if it does. */
  whyAlways(task: Task, traces = isTraced): Reason | undefined {
    if (task.chain.options.always) return ALWAYS;
    if (task.steps.some(readsStream)) return STREAM;
    const obstacle = whyUntraced(task, traces);
    if (obstacle) return { kind: 'always', text: `its inputs cannot be discovered, since ${obstacle}` };
    if (declaresFiles(this.graph, task)) return undefined;
    const hasFiles = (each: Task): boolean => this.history.discovered(each).length > 0;
    return this.graph.resolve(task.chain).tasks.some(hasFiles) ? undefined : NO_FILES;
  }
}

const hasDepfile = ({ depfiles }: Step): boolean => depfiles.some(Boolean);

function readsStream({ calls }: Step): boolean {
  for (const call of calls) if (call.options.stdin !== undefined && feedsOf(call).some(isStream)) return true;
  return false;
}
