import { clockTick, FOLDER } from '../fs/file.ts';
import { isNodeModules } from '../fs/node-modules.ts';
import { entriesOf, STATE_FOLDER, tryStat } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import type { FileNode } from '../graph/model.ts';
import { isToolState } from './inputs.ts';

/** A folder has gained a file, or it holds no new one but something came and went. */
export type DirChange = 'grown' | 'visited';

/**
 * The folders of a task's input directories. A step reads whatever they hold while it runs, and a file that is
 * gone again by the next plan shows in no list of inputs: only the folder's own time tells of it.
 */
export class InputDirs {
  private readonly times = new Map<FileNode, number | undefined>();
  private readonly grown = new Set<FileNode>();

  /** The listing of `inputs` began at `listedAt`. */
  constructor(
    private readonly graph: Graph,
    private readonly inputs: ReadonlyMap<FileNode, unknown>,
    private readonly listedAt: number,
  ) {
    let opened: Set<string> | undefined;
    for (const file of inputs.keys()) {
      if (file.size !== FOLDER) continue;
      if (file.symlink) opened ??= new Set([...inputs.keys()].map((each) => each.folder));
      // A link that leads back was not followed.
      if (file.symlink && !opened?.has(graph.files.keyOf(file))) continue;
      const time = tryStat(file.path)?.ctimeMs;
      this.times.set(file, time);
      if (this.hasGrown(file, time)) this.grown.add(file);
    }
  }

  /** What has happened since, in the folders where something has. */
  changes(): Map<FileNode, DirChange> {
    const stirs = new Map<FileNode, DirChange>();
    for (const [folder, before] of this.times) {
      const time = tryStat(folder.path)?.ctimeMs;
      if (this.grown.has(folder) || this.hasGrown(folder, time)) stirs.set(folder, 'grown');
      else if (time !== before && !this.isBusy(folder)) stirs.set(folder, 'visited');
    }
    return stirs;
  }

  /** Whether files that are no inputs come and go in the folder: outputs, or the state and caches of tools. */
  private isBusy(folder: FileNode): boolean {
    const { files, outputs } = this.graph;
    if (outputs.liesUnder(folder) || isNodeModules(folder.name)) return true;
    return entriesOf(folder.path).some(({ name }) => isToolState(this.graph, files.child(folder, name)));
  }

  private hasGrown(folder: FileNode, time: number | undefined): boolean {
    if (time === undefined || time + clockTick(time) < this.listedAt) return false;
    const { files, outputs } = this.graph;
    return entriesOf(folder.path).some(({ name }) => {
      const file = files.child(folder, name);
      if (name === STATE_FOLDER || this.inputs.has(file) || isToolState(this.graph, file)) return false;
      return !outputs.producerOf(file) && !outputs.liesUnder(file) && !outputs.leftOut.has(file);
    });
  }
}
