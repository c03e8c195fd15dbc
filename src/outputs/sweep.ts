/** Before a build, takes away the stale outputs that would make it differ from a clean one, and those whose source is gone. */
import type { Graph } from '../graph/graph.ts';
import type { FileNode, Task } from '../graph/model.ts';
import type { Planner } from '../plan/planner.ts';
import { Flag, TaskRecord } from '../state/record.ts';
import { MappedRecords } from './mapped-records.ts';
import { expendableWith, lostSources, whyProtected } from './recorded.ts';
import { removeEmptiedFolders, removeWith } from './remove.ts';
import { findStaleOutputs, type StaleOutputs } from './stale-outputs.ts';
import { usesOf } from './stale-uses.ts';
import { andMore, because, displaced, type Notice, type Trash } from './trash.ts';

const REASONS = {
  gone: 'what it was made from is gone',
  undeclared: 'its step no longer declares it',
  disturbing: 'the build would differ from a clean one',
};
const RESPELT = 'the script now spells its name otherwise';
const NOTICES = new Map<string, Notice>(
  Object.values(REASONS).map((why) => [
    why,
    (files, place) => `removed ${files} to ${place}: no chain makes it any more, and ${why}`,
  ]),
).set(RESPELT, because(RESPELT));

/** What becomes of the stale outputs of one record. */
export interface Verdict extends StaleOutputs {
  readonly going: readonly FileNode[];
  readonly why: string;
  /** Those that go although they lie among sources, where the user may have taken them for sources too. */
  readonly doubtful: readonly FileNode[];
  /** Those that are never taken away unasked. */
  readonly staying: readonly FileNode[];
  /** Says that some of those are in the way, or that a glob or an input folder leaves them out. */
  readonly warning: string | undefined;
  /** Nothing more will become of the record. */
  readonly retires: boolean;
}

const mappedRecords = (planner: Planner): MappedRecords | undefined =>
  planner.graph.maps.size > 0 ? new MappedRecords(planner) : undefined;

/** Changes nothing on disk, but has the graph leave the outputs that stay out of its globs and folders. */
export function planSweep(planner: Planner, mapped = mappedRecords(planner)): Verdict[] {
  const { graph, selection, records, project } = planner;
  const { leftOut } = graph.outputs;
  leftOut.clear();
  planner.withdrawnEdits.clear();
  const found = findStaleOutputs(graph, records, project.script);
  const all = found.filter(({ record, task }) => task || mapped?.fateOf(record) !== 'undecided');
  if (all.length === 0) return [];
  const stale = new Set(all.flatMap(({ files }) => files));
  const near = usesOf(graph, selection.tasks, records, stale);
  // What has become a source of any chain is safe, whichever targets are asked for.
  const isPartial = near.mustGo.size > 0 && selection.tasks.length < graph.tasks.length;
  const { nowSources } = isPartial ? usesOf(graph, graph.tasks, records, stale) : near;
  const departed = all.filter(({ task }) => !task);
  const retired = [...records.allPast()].filter(({ id }) => !records.get(id));
  const remade = new Set(departed.flatMap(({ record, files }) => (record.has(Flag.lostInput) ? [] : files)));
  const lost = lostSources(graph, [...departed.map(({ record }) => record), ...retired], (file) => remade.has(file));

  return all.map((each) => {
    const { record, task } = each;
    const loss = lost.get(record.id);
    const whyStays = (file: FileNode): string | undefined => whyProtected(graph, record, file, loss);
    // One that the script now imports is a source.
    const files = each.files.filter(({ name }) => !Object.hasOwn(planner.code(), name));
    const [staying, free] = [files.filter(whyStays), files.filter((file) => !whyStays(file))];
    const isOrphan = !task && (loss === 'gone' || mapped?.fateOf(record) === 'gone');
    const unwanted = task || isOrphan ? free : free.filter((file) => !nowSources.has(file));
    const going = task || isOrphan || unwanted.some((file) => near.mustGo.has(file)) ? unwanted : [];
    const hidden = staying.filter((file) => !file.realFolder);
    for (const file of hidden) leftOut.add(file);
    const edited = task ? [] : standingEdits(planner, record);
    for (const name of edited) planner.withdrawnEdits.set(name, record.endedAt);
    return {
      ...each,
      going,
      why: going.some((file) => file.producer)
        ? RESPELT
        : REASONS[task ? 'undeclared' : isOrphan ? 'gone' : 'disturbing'],
      doubtful: going.filter((file) => nowSources.has(file) && !file.realFolder),
      staying,
      warning: warningOf(graph, hidden, near.listed, whyStays),
      retires: !task && staying.length + edited.length === 0 && (going.length > 0 || each.files.length === 0),
    };
  });
}

function warningOf(
  { outputs }: Graph,
  staying: readonly FileNode[],
  listed: ReadonlySet<FileNode>,
  whyStays: (file: FileNode) => string | undefined,
): string | undefined {
  const obstacle = staying.find((file) => outputs.liesUnder(file));
  const unlisted = staying.filter((file) => listed.has(file));
  const first = obstacle ?? unlisted[0];
  if (!first) return undefined;
  const harm = obstacle
    ? `${obstacle.name} stands where an output needs a folder`
    : `globs and input folders leave out ${andMore(unlisted)}, though a command that lists its folder finds it`;
  return `${harm}. No chain makes it any more, but it stays, since ${whyStays(first)}; --clean with its path removes it`;
}

/** The outputs that this run edited in place, and that have not been made since. */
function standingEdits({ graph, records }: Planner, record: TaskRecord): string[] {
  return record.inputs().flatMap(({ name, role }) => {
    const id = role === 'edited' ? graph.files.get(name).producer?.id : undefined;
    const made = id === undefined ? undefined : (records.getPast(id) ?? records.get(id));
    return made && made.endedAt <= record.endedAt ? name : [];
  });
}

/** The folders that `running` tasks are about to write in stay. */
export function sweep(planner: Planner, trash: Trash, running: readonly Task[] = []): void {
  const { graph, records } = planner;
  const mapped = mappedRecords(planner);
  mapped?.save();
  const verdicts = planSweep(planner, mapped);
  const doubtful = verdicts.flatMap((verdict) => verdict.doubtful.map(displaced));
  trash.rescue(doubtful, 'it lay among sources, but no chain makes it any more');
  const gone = removeWith(
    verdicts.flatMap(({ going }) => going),
    () => {
      for (const { record, going, why } of verdicts) {
        const files = going.filter((file) => !file.realFolder).map(displaced);
        const isUsers = record.outputs().some(({ role }) => role === 'adopted');
        trash.put(files, NOTICES.get(why), isUsers || why === REASONS.gone ? undefined : expendableWith(record));
      }
    },
  );
  for (const { record, task, staying, retires } of verdicts) {
    if (retires && record.outputCount > 0) records.retire(record.id);
    else if (retires) records.delete(record.id);
    // The folders made for an output outlast it if its step failed or the user deleted it. A record's id is its path.
    if (retires && !record.id.startsWith(':')) gone.push(graph.files.get(record.id));
    const id = task && staying[0]?.name;
    if (id === undefined || records.get(id)) continue;
    // The task's next run would forget what it no longer declares, so that gets a record of its own.
    const names = new Set(staying.map(({ name }) => name));
    records.put(
      TaskRecord.of({ ...record.fields(), id, outputs: record.outputs().filter(({ name }) => names.has(name)) }),
    );
  }
  removeEmptiedFolders(graph, gone, running);
  if (gone.length > 0) trash.flush();
  const warnings = verdicts.flatMap(({ warning }) => warning ?? []);
  const more = warnings.length > 1 ? `. The same goes for the outputs of ${warnings.length - 1} more` : '';
  const names = (): string[] =>
    verdicts.flatMap(({ warning, staying }) => (warning ? staying.map(({ name }) => name) : []));
  if (warnings.length > 0) trash.events.list('warning', warnings[0] + more, names());
}
