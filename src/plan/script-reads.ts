import { digestText } from '../fs/digest.ts';
import { withoutRoot } from '../fs/file-table.ts';
import type { Graph } from '../graph/graph.ts';
import type { FileNode, Task } from '../graph/model.ts';
import type { Observations } from '../loader/observations.ts';

type Entry = readonly [name: string, digest: string];

/** More digests than this are joined into one, since the record of every function step holds them. */
const MOST_NAMED = 16;

/** What the script read, which the closure of any function step may hold. What was absent or unset has no entry. */
export class ScriptReads {
  private readonly sources: readonly Entry[];
  private readonly outputs: { readonly producer: Task; readonly entry: Entry }[] = [];

  constructor(
    private readonly graph: Graph,
    { paths, variables, environment }: Observations,
  ) {
    const digest = (value: unknown): string => digestText(withoutRoot(JSON.stringify(value), graph.root));
    const named = Object.entries({ ...environment, ...variables })
      .filter(([, value]) => value !== null)
      .map(([name, value]): Entry => [`the variable ${name}`, digest([name, value])]);
    const files = new Map<string, string>();
    for (const { path, question, answer } of paths) {
      if (answer === null) continue;
      const file = graph.files.get(path);
      const producer = graph.outputs.producerOf(file);
      if (producer && question === 'content') this.outputs.push({ producer, entry: [file.name, digest(answer)] });
      // Whether an output is there differs between a clean build and the next, which must have nothing to do.
      const seen =
        typeof answer === 'string'
          ? !this.isMade(file) && answer
          : !producer && answer.filter((name) => !this.isMade(graph.files.get(`${path}/${name}`)));
      if (seen && seen.length > 0) files.set(file.name, digest([files.get(file.name), seen]));
    }
    this.sources = [
      ...joined(named, 'a variable that the script reads'),
      ...joined([...files], 'a file that the script reads'),
    ];
  }

  /** The digests by name. The task's own outputs are left out, or it would never settle. */
  of(task: Task): Record<string, string> {
    const others = this.outputs.flatMap(({ producer, entry }) => (producer === task ? [] : [entry]));
    return Object.fromEntries([...this.sources, ...joined(others, 'an output that the script reads')]);
  }

  private isMade(file: FileNode): boolean {
    const { outputs } = this.graph;
    return outputs.producerOf(file) !== undefined || outputs.liesUnder(file);
  }
}

function joined(entries: readonly Entry[], name: string): readonly Entry[] {
  const sorted = entries.toSorted(([a], [b]) => (a < b ? -1 : 1));
  return sorted.length <= MOST_NAMED ? sorted : [[name, digestText(JSON.stringify(sorted))]];
}
