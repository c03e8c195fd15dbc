import { resolve } from 'node:path';
import type { Machine } from '../machine/machine.ts';
import type { Scope } from './scope.ts';

/** The machine, with commands that can list what the chains have made: see `Command.madeFiles`. */
export function withMadeFiles(machine: Machine, { graph, records }: Scope): Machine {
  const spellings = (path: string): string[] => [path, graph.files.throughLinks(path)];
  function* madeFiles(): Generator<string> {
    for (const task of graph.tasks) {
      for (const file of task.outputs) yield* spellings(file.path);
      // Of the files in an output folder, only those in the record were written by the step.
      const record = records.get(task.id);
      for (const name of record?.names(record.discoveredEnd, record.end) ?? [])
        yield* spellings(resolve(graph.root, name));
    }
  }
  return { name: machine.name, run: (command) => machine.run({ ...command, madeFiles }) };
}
