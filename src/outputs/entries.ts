/** The outputs of a run as its record has them: the declared ones, the further files that it wrote, and its state. */
import type { EventBus } from '../events/event-bus.ts';
import { type ContentStamp, FOLDER, hashAll, MISSING, NO_CONTENT } from '../fs/file.ts';
import { GitIgnores } from '../fs/git-ignores.ts';
import type { FileNode, Task } from '../graph/model.ts';
import type { Planner } from '../plan/planner.ts';
import { LARGE } from '../plan/stamps.ts';
import { undeclaredDirWarnings } from '../plan/unforeseen-dirs.ts';
import type { Entry } from '../state/record.ts';
import { markUserProvided } from '../state/stamp-kinds.ts';
import { isAtOrUnder, type Ownership } from './ownership.ts';
import { isIgnored } from './recorded.ts';
import { andMore } from './trash.ts';

export const ABSENT: ContentStamp = { mtime: 0, size: MISSING, identity: 1, digest: NO_CONTENT };

/** For what a failure left. A large file is not read, since that would hold up a Ctrl-C: only its identity shows that it is the same. */
export function leftoverStamp(file: Pick<FileNode, 'size' | 'mtime' | 'symlink' | 'settledIdentity' | 'outputStamp'>) {
  if (file.size <= LARGE || file.symlink) return file.outputStamp();
  return { mtime: file.mtime, size: file.size, identity: file.settledIdentity, digest: NO_CONTENT };
}

/** After a success. A file that was the user's, and that the run has left alone, is still theirs. */
export async function entriesOfSuccess(
  planner: Planner,
  task: Task,
  owner: Ownership,
  events: EventBus | undefined,
): Promise<Entry[]> {
  const { graph } = planner;
  const members = ownMembers(planner, owner, true);
  const state = owner.state.files();
  const written = [...members.keys()];
  for (const file of [...written, ...state]) file.writer = task;
  for (const file of graph.outputs.leftOut.size > 0 ? written : []) graph.outputs.leftOut.delete(file);
  for (const warning of undeclaredDirWarnings(planner, task, written)) events?.warn(warning);
  if (written.length > 0 || task.outputs.some(({ size }) => size === FOLDER)) graph.programs.invalidate();
  await hashAll([...task.outputs, ...written, ...state].filter((file) => !file.stat().symlink));
  if (events) tellOfPreexisting(owner, members, events);
  if (events && !planner.records.get(task.id)) tellOfUnwritten(planner, owner, members, events);
  const entry = (file: FileNode, role?: Entry['role']): Entry => {
    if (owner.isUserProvided(file)) return { name: file.name, stamp: markUserProvided(file.outputStamp()) };
    const isAdopted = !role && !file.realFolder && owner.isUsers(file) && !owner.hasChanged(file);
    return { name: file.name, stamp: file.outputStamp(), role: isAdopted ? 'adopted' : role };
  };
  return [
    ...task.outputs.map((file) => entry(file)),
    ...written.map((file) => entry(file, members.get(file))),
    ...state.map((file) => entry(file, 'state')),
  ];
}

/** After a failure has been rolled back. A file that the run did not write keeps what the last record said of it. */
export function entriesOfFailure(planner: Planner, task: Task, owner: Ownership): Entry[] {
  const entry = (file: FileNode, role?: Entry['role']): Entry | undefined => {
    const { name } = file;
    const known = owner.recorded.get(file);
    if (owner.isUserProvided(file)) return { name, stamp: markUserProvided(file.outputStamp()) };
    if (owner.hasChanged(file) || file.realFolder) return { name, stamp: leftoverStamp(file.stat()), role };
    if (!known?.isSame || file.symlink) return known?.entry;
    // Moving it, or linking it, has changed its identity.
    return { ...known.entry, stamp: { ...known.entry.stamp, mtime: file.mtime, identity: file.settledIdentity } };
  };
  const members = ownMembers(planner, owner, false);
  return [
    ...task.outputs.map((file) => entry(file) ?? { name: file.name, stamp: ABSENT }),
    ...[...members].flatMap(([file, role]) => entry(file, role) ?? []),
    ...owner.state.files().flatMap((file) => entry(file, 'state') ?? []),
  ];
}

/**
 * The members that count as the task's work, each with its role. One that was there before is adopted once the task has
 * written it, if git ignores it. A change to one that the task reads is an edit, and does not count.
 */
function ownMembers({ graph }: Planner, owner: Ownership, passed: boolean): Map<FileNode, Entry['role']> {
  const members = owner.members(passed);
  const read = members.length > 0 && owner.before.size > 0 ? owner.inputs() : undefined;
  const found = new Map<FileNode, Entry['role']>();
  const adoptedIn = new Set<string>();
  let ignores: GitIgnores | undefined;
  // A folder comes before what it holds, so backwards it is known whether one holds an adopted file.
  for (const file of members.toReversed()) {
    const isTracked = owner.recorded.has(file) && (!passed || owner.staysInPlace(file));
    if (owner.isOwn(file)) found.set(file, undefined);
    else if (isTracked || (owner.hasChanged(file) && !read?.has(file)) || adoptedIn.has(graph.files.keyOf(file))) {
      ignores ??= new GitIgnores(graph.root);
      const adopts = !isAtOrUnder(file, owner.installed) && isIgnored(file, ignores);
      if (adopts) adoptedIn.add(file.folder);
      if (adopts || !file.realFolder || isTracked) found.set(file, adopts ? 'adopted' : 'preexisting');
    }
  }
  return new Map([...found].reverse());
}

/** Says which files are newly recorded as preexisting, and which of those the task no longer writes. */
function tellOfPreexisting(owner: Ownership, members: ReadonlyMap<FileNode, Entry['role']>, events: EventBus): void {
  const matters = (file: FileNode): boolean => file.stat().size >= 0 && !isAtOrUnder(file, owner.installed);
  const fixed = [...owner.recorded].flatMap(([file, { isFixed }]) => (isFixed ? file : []));
  const added = [...members].flatMap(([file, role]) =>
    role === 'preexisting' && !owner.recorded.has(file) ? file : [],
  );
  const [news, left] = [added.filter(matters), fixed.filter((file) => !members.has(file) && matters(file))];
  const rule = 'was there before its step first ran, and git does not ignore it, so tsbuild never removes it';
  if (news.length > 0) events.say(`${andMore(news)} ${rule}; if it is an output, delete it once`);
  if (left.length > 0)
    events.warn(`${andMore(left)} ${rule}. The step has not written it this time: if it is an old output, delete it`);
}

/** After a first run, says which git-ignored files it has left alone. A tool that compares times does so with its old outputs. */
function tellOfUnwritten(
  { graph }: Planner,
  owner: Ownership,
  members: ReadonlyMap<FileNode, unknown>,
  events: EventBus,
): void {
  const others = [...owner.before.keys()].filter((file) => !members.has(file) && owner.isInFolder(file));
  const files = others.filter((file) => file.stat().size >= 0 && !isAtOrUnder(file, owner.installed));
  const ignores = files.length > 0 ? new GitIgnores(graph.root) : undefined;
  const left = files.filter((file) => isIgnored(file, ignores));
  const text = `${andMore(left)} was there before its step, which did not write it, so it stays as yours. If it is an old output, delete it and use -B once`;
  if (left.length > 0)
    events.list(
      'warning',
      text,
      left.map(({ name }) => name),
    );
}
