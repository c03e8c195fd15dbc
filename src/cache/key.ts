import type { ContentStamp } from '../fs/file.ts';
import { manifestOf } from '../fs/shims.ts';
import type { Graph } from '../graph/graph.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { PLATFORM } from '../os/platform.ts';
import type { ToolState } from '../plan/tool-state.ts';
import { digestOf, FORMAT } from './entry.ts';
import { type Fingerprint, type Fingerprints, isOfStamp } from './fingerprints.ts';

/** A declared input or a program. */
export interface Input {
  readonly name: string;
  readonly print: Fingerprint;
  readonly isProgram: boolean;
}

/** Undefined if a file is no longer as it was stamped, since the key and the record must be of the same content. */
export async function fingerprintInputs(
  graph: Graph,
  task: Task,
  files: readonly FileNode[],
  stamps: ReadonlyMap<FileNode, ContentStamp>,
  prints: Fingerprints,
): Promise<Input[] | undefined> {
  const programs = graph.programs.filesOf(task.steps);
  const inputs: Input[] = [];
  for (const file of files) {
    const { name } = file;
    const program = programs.find((each) => each.name === name);
    // Waiting for what is known would cost more than all the rest.
    const print = prints.knownOf(file) ?? (await prints.ofInput(file));
    if (!isOfStamp(print, stamps.get(file) as ContentStamp)) return undefined;
    inputs.push({ name, print, isProgram: program !== undefined });
    // A program that is installed globally has no `package.json` among the inputs.
    const manifest = program && manifestOf(program.path);
    if (manifest && !programs.includes(graph.files.get(manifest)))
      inputs.push({ name: manifest, print: await prints.of(manifest), isProgram: true });
  }
  return inputs;
}

/** The name of a task's entry. `command` is as its record has it. Where a program lies does not count. */
export function keyOf(graph: Graph, task: Task, command: string, inputs: readonly Input[], state: ToolState): string {
  const reads = inputs.map(({ name, print, isProgram }) => (isProgram ? print.content : [name, print.text]));
  const writes = task.outputs.map((file) => [file.name, graph.outputs.folders.has(file)]);
  // An entry that was stored without TypeScript's state may lack the files that this state vouched for.
  const buildInfos = state.buildInfos.map((file) => file.name);
  return digestOf(JSON.stringify([FORMAT, PLATFORM, process.arch, command, reads, writes, ...buildInfos]));
}
