import { clockTick, FOLDER } from '../../disk/file.ts';
import { entriesOf, STATE_FOLDER, tryStat } from '../../disk/operations.ts';
import type { Graph } from '../../graph/graph.ts';
import type { Node } from '../../graph/model.ts';

/** A folder has gained a file, or it holds no new one but something came and went. */
export type Stir = 'grown' | 'visited';

/**
 * The folders of a task's input directories. A step reads whatever they hold while it runs, and a file that is
 * gone again by the next plan shows in no list of inputs: only the folder's own time tells of it.
 */
export class InputFolders {
  private readonly times = new Map<Node, number | undefined>();
  private readonly grown = new Set<Node>();

  /** The listing of `inputs` began at `listedAt`. */
  constructor(
    private readonly graph: Graph,
    private readonly inputs: ReadonlyMap<Node, unknown>,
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
  stirs(): Map<Node, Stir> {
    const stirs = new Map<Node, Stir>();
    for (const [folder, before] of this.times) {
      const time = tryStat(folder.path)?.ctimeMs;
      if (this.grown.has(folder) || this.hasGrown(folder, time)) stirs.set(folder, 'grown');
      // Outputs come and go all the time.
      else if (time !== before && !this.graph.outputs.liesUnder(folder)) stirs.set(folder, 'visited');
    }
    return stirs;
  }

  private hasGrown(folder: Node, time: number | undefined): boolean {
    if (time === undefined || time + clockTick(time) < this.listedAt) return false;
    const { files, outputs } = this.graph;
    return entriesOf(folder.path).some(({ name }) => {
      const file = files.child(folder, name);
      return name !== STATE_FOLDER && !this.inputs.has(file) && !outputs.makerOf(file) && !outputs.liesUnder(file);
    });
  }
}
