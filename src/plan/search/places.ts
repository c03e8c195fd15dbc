import type { Graph } from '../../graph/graph.ts';
import type { FileNode } from '../../graph/model.ts';

const byGraph = new WeakMap<Graph, Places>();

/** The file for each name in each folder of a search path. Every compile asks for the same, and joining them is slow. */
export class Places {
  private readonly byFolder = new Map<string, Map<string, FileNode>>();

  static in(graph: Graph): Places {
    const places = byGraph.get(graph) ?? new Places(graph.files);
    byGraph.set(graph, places);
    return places;
  }

  private constructor(private readonly files: Graph['files']) {}

  /** Each name in the first folder, then each in the second, and so on. */
  of(names: readonly string[], ...folderLists: (readonly string[])[]): FileNode[] {
    const found: FileNode[] = [];
    for (const folders of folderLists)
      for (const folder of folders) for (const name of names) found.push(this.at(folder, name));
    return found;
  }

  private at(folder: string, name: string): FileNode {
    let byName = this.byFolder.get(folder);
    if (!byName) {
      byName = new Map();
      this.byFolder.set(folder, byName);
    }
    let file = byName.get(name);
    if (!file) {
      file = this.files.get(name, folder);
      // Any other spelling may lead through a link, and so to another file later.
      if (this.files.keyOf(file) === (folder === '' ? name : `${folder}/${name}`)) byName.set(name, file);
    }
    return file;
  }
}
