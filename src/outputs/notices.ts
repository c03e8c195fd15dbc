import type { EventBus } from '../events/event-bus.ts';
import { entriesOf } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { chainName } from '../graph/names.ts';
import { dirname } from '../os/paths.ts';
import { isAtOrUnder, type Ownership } from './ownership.ts';
import { andMore, type Trash } from './trash.ts';

const toldOfUnrecorded = new WeakSet<EventBus>();

/** Tells the user what one run did with files that may be theirs. A build that keeps no records says less. */
export class Notices {
  constructor(
    private readonly graph: Graph,
    private readonly events: EventBus,
    private readonly owner: Ownership,
    private readonly trash: Trash,
    private readonly keepsRecords: boolean,
  ) {}

  /** Names the state files in the trash that are not among the `recorded` ones. */
  unrecordedState(recorded: readonly FileNode[]): void {
    const trashed = this.trash.files as FileNode[];
    const unrecorded = trashed.filter((file) => !recorded.includes(file) && this.graph.outputs.isState(file));
    this.moved(unrecorded, 'it is named as state, and no record has it');
  }

  /** Names those of the files that are in the trash, if they lay among other people's and so may be theirs too. */
  trashed(files: readonly FileNode[], why: string): void {
    const { before, kept, state } = this.owner;
    const held = new Set(this.trash.files);
    const moved = files.filter((file) => held.has(file) && !state?.covers(file));
    const isForeign = (file: FileNode): boolean => !kept.has(file) && !file.realFolder && !state?.covers(file);
    if (moved.length > 0 && [...before.keys()].some(isForeign)) this.moved(moved, why);
  }

  /** Says where the backups went that the task has replaced with other bytes. */
  replaced(edited: readonly FileNode[], backups: ReadonlyMap<FileNode, string>): void {
    const { events, trash } = this;
    const trashed = trash.files as FileNode[];
    const edits = edited.filter((file) => trashed.includes(file));
    if (edits[0])
      events.say(`${andMore(edits)} was edited, and is made again: the edit is in ${trash.describe(edits[0])}`);
    const unknown = trashed.find((file) => backups.has(file) && !edits.includes(file));
    // After the records are lost this can apply to every output, so it is said once in a build.
    if (!unknown || !this.keepsRecords || toldOfUnrecorded.has(events)) return;
    toldOfUnrecorded.add(events);
    events.say(`${unknown.name} was in no record, and is replaced: the old file is ${trash.describe(unknown)}`);
  }

  /** Says which preexisting files are newly tracked, and which of the tracked ones the task no longer writes. */
  preexisting(tracked: ReadonlySet<FileNode>): void {
    if (!this.keepsRecords) return;
    const { events, owner } = this;
    const matters = (file: FileNode): boolean => file.stat().size >= 0 && !isAtOrUnder(file, owner.installed);
    const added = [...tracked].filter((file) => !owner.preexisting.has(file) && matters(file));
    const left = [...owner.preexisting].filter((file) => !tracked.has(file) && owner.before.has(file) && matters(file));
    const rule = 'was there before its step first ran, so tsbuild never removes it';
    if (added.length > 0) events.say(`${andMore(added)} ${rule}; if it is an output, delete it once`);
    if (left.length > 0)
      events.warn(`${andMore(left)} ${rule}. The step has not written it this time: if it is an old output, delete it`);
  }

  folderInTheWay(task: Task, folder: FileNode, inside: FileNode | undefined): void {
    const name = inside?.name ?? `${folder.name}/${entriesOf(folder.path)[0]?.name ?? ''}`;
    this.events.warn(
      `chain "${chainName(this.graph, task.chain)}" finds the folder ${folder.name}, where a clean build finds none: it holds ${name}, which is not the step's to remove. Move that away or, if the tool can write into an existing folder, name the output '${folder.name}/'`,
    );
  }

  private moved(files: readonly FileNode[], why: string): void {
    if (files[0] && this.keepsRecords)
      this.events.say(`moved ${andMore(files)} to ${dirname(this.trash.describe(files[0]))}: ${why}`);
  }
}
