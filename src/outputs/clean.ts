import { parentName } from '../fs/file-table.ts';
import { isNodeModules } from '../fs/node-modules.ts';
import { entriesOf, removeFile } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import type { FileNode, Task } from '../graph/model.ts';
import type { Project } from '../plan/planner.ts';
import { Flag, type TaskRecord } from '../state/record.ts';
import type { RecordStore } from '../state/record-store.ts';
import { lostSources, type RecordedFile, recordedFiles, whyProtected } from './recorded.ts';
import { removeEmptiedFolders, removeWith } from './remove.ts';
import { findStaleOutputs } from './stale-outputs.ts';
import { usesOf } from './stale-uses.ts';
import { andMore, because, type Trash } from './trash.ts';

const DEAR = because('a build could not make it again, or it is precious or yours');
const MEMBER = because('a file in an output folder may be yours');

/** What `--clean` is given. */
export interface Cleaning {
  /** Undefined for all, with those that have left the script. */
  readonly tasks: readonly Task[] | undefined;
  /** The targets' own tasks, whose outputs go even if they are protected. */
  readonly named: ReadonlySet<Task>;
  /** Whether a stale output was named by its path. */
  isNamed(file: FileNode): boolean;
  readonly dryRun: boolean;
}

interface Candidate extends RecordedFile {
  readonly record: TaskRecord;
  readonly isNamed: boolean;
}

/** Removes what the tasks made, and returns the names, sorted. */
export function cleanOutputs(project: Project, asked: Cleaning, records: RecordStore, trash: Trash): string[] {
  const { graph } = project;
  const { candidates, ids } = findCandidates(project, asked, records);
  const isRemade = (file: FileNode): boolean => candidates.get(file)?.record.has(Flag.consumed) === false;
  const lost = lostSources(graph, [...records.all(), ...records.allPast()], isRemade);
  const left = new Map<string, FileNode[]>();
  const going = [...candidates].filter(([file, { record, isNamed, isFixed, entry }]) => {
    // Behind a linked folder, a file goes only if it is the very one that a step wrote there.
    const isBehindLink = graph.files.throughLinks(file.path) !== file.path && !isNamed;
    const why = isFixed
      ? file.name.split('/').some(isNodeModules)
        ? 'which only a package manager empties'
        : 'which was there before its step first ran'
      : isNamed || whyProtected(graph, record, file, lost.get(record.id));
    if (typeof why !== 'string') return !isBehindLink || entry.stamp.identity === file.settledIdentity;
    const text = isFixed ? why : `since ${why}; --clean with its target or its path removes it`;
    if (!isFixed) ids.delete(record.id);
    if (!file.realFolder || isFixed) left.get(text)?.push(file) ?? left.set(text, [file]);
    return false;
  });
  for (const [text, files] of left) trash.events.list('info', `kept ${andMore(files)}, ${text}`, namesOf(files));
  const files = going.map(([file]) => file);
  if (asked.dryRun) return namesOf(wouldGo(graph, files));

  const removed = removeWith(files, (some) => {
    const [dear, members]: [[FileNode][], [FileNode][]] = [[], []];
    for (const file of some) {
      const { record, isUsers } = candidates.get(file) as Candidate;
      if (isUsers || lost.has(record.id) || record.has(Flag.precious) || record.has(Flag.lostInput)) dear.push([file]);
      // A record's id is the path of its task's main output.
      else if (file.producer || file.name === record.id || file.size === 0) removeFile(file.invalidate().path);
      else members.push([file]);
    }
    trash.put(dear, DEAR);
    trash.put(members, MEMBER, []);
  });
  trash.flush();
  // The folders made for an output outlast it if its step failed.
  const attempted = (asked.tasks ?? graph.tasks).flatMap((task) => (records.get(task.id) ? task.outputs : []));
  removeEmptiedFolders(graph, [...removed, ...attempted]);
  forget(graph, records, ids, new Set(going.map(([, { record }]) => record.id)));
  return namesOf(removed);
}

/** The files that may go, and the ids of the records that go unless a protected file of theirs stays. */
function findCandidates(project: Project, { tasks, named, isNamed }: Cleaning, records: RecordStore) {
  const { graph, script } = project;
  const candidates = new Map<FileNode, Candidate>();
  const chosen = new Set(tasks ?? graph.tasks);
  const ids = new Set([...chosen].map(({ id }) => id));
  const stale = findStaleOutputs(graph, records, script);
  const files = new Set(stale.flatMap((each) => each.files));
  const { nowSources } = usesOf(graph, graph.tasks, records, files);
  for (const file of files.size > 0 ? toolsOf(project) : []) nowSources.add(file);
  for (const { record, files, task } of stale) {
    const isChosen = task ? chosen.has(task) : !tasks;
    const entries = new Map(record.outputs().map((entry) => [graph.files.get(entry.name), entry]));
    if (!task && (isChosen || (files.length > 0 && files.every(isNamed)))) ids.add(record.id);
    for (const file of files.filter((each) => isNamed(each) || (isChosen && !nowSources.has(each)))) {
      const entry = entries.get(file) as Candidate['entry'];
      const isUsers = entry.role === 'adopted';
      candidates.set(file, { record, entry, isSame: true, isUsers, isFixed: false, isNamed: isNamed(file) });
    }
  }
  for (const task of chosen) {
    const record = records.get(task.id);
    for (const [file, known] of recordedFiles(graph, task, record))
      if (record) candidates.set(file, { ...known, record, isNamed: named.has(task) });
  }
  if (!tasks) for (const past of records.allPast()) if (past.script === script) ids.add(past.id);
  return { candidates, ids };
}

/** Removes the records with these `ids`. No run of a task that was cleaned, wholly or in `part`, may count again. */
function forget(graph: Graph, records: RecordStore, ids: Set<string>, part: ReadonlySet<string>): void {
  // An output that stays has had its edits in place.
  for (const { id, editors } of graph.tasks) if (!ids.has(id)) for (const editor of editors) ids.delete(editor.id);
  const read = new Set([...records.all()].flatMap((record) => (ids.has(record.id) ? [] : record.inputNames())));
  for (const id of new Set([...ids, ...part])) {
    const names = (records.get(id) ?? records.getPast(id))?.outputNames() ?? [];
    // A retired record shows that another's missing input is no source.
    if (ids.has(id) && names.some((name) => read.has(name))) records.retire(id);
    else if (ids.has(id)) records.delete(id);
    const past = records.getPast(id);
    if (past) records.amend(past.set(Flag.spent));
  }
}

const namesOf = (files: readonly FileNode[]): string[] => files.map((file) => file.name).sort();

/** The sources that no step names: the script's own imports, and the programs that it runs. */
function toolsOf({ graph, code }: Project): FileNode[] {
  const steps = graph.tasks.flatMap((task) => task.steps);
  const programs = steps.flatMap((step) => step.calls.flatMap((call) => graph.programs.lookUp(step, call).file ?? []));
  return [...programs, ...Object.keys(code()).map((name) => graph.files.get(name))];
}

/** A folder goes only if all that it holds does. */
function wouldGo(graph: Graph, files: readonly FileNode[]): FileNode[] {
  const gone = new Map<string, number>();
  return files
    .toSorted((a, b) => b.name.length - a.name.length)
    .filter((file) => {
      const key = graph.files.keyOf(file);
      if (file.realFolder && entriesOf(file.path).length > (gone.get(key) ?? 0)) return false;
      gone.set(parentName(key), (gone.get(parentName(key)) ?? 0) + 1);
      return true;
    });
}
