// The spelling of outputs, on a file system where two spellings can be one file.
import { ScriptError } from '../base/errors.ts';
import { isAbsolute } from '../os/paths.ts';
import type { Graph } from './graph.ts';
import type { FileNode } from './model.ts';

/** Notes how the script spells an output, and refuses a second spelling. */
export function noteOutputSpelling(graph: Graph, path: string, dir: string): void {
  const { files, outputSpellings } = graph;
  const file = files.get(path, dir);
  const spelt = files.normalized(dir === '' || isAbsolute(path) ? path : `${dir}/${path}`);
  const first = outputSpellings.get(file) ?? spelt;
  outputSpellings.set(file, first);
  if (first === spelt) return;
  const other = file.producer && graph.locate(file.producer.chain);
  throw new ScriptError(`the outputs ${areOneFile(first, spelt)}`, {
    hints: [other && `the other is at ${other}`, 'give each a name of its own'],
  });
}

export function hasRespeltOutput({ files, outputSpellings }: Graph): boolean {
  for (const [file, spelt] of outputSpellings) if (files.keyOf(file) !== spelt) return true;
  return false;
}

/** For an error about a file that the script spells in two ways. */
export function spellingHint({ files }: Graph, file: FileNode): string | undefined {
  const [other] = files.spellings?.others.get(files.keyOf(file)) ?? [];
  return other && areOneFile(file.name, other);
}

function areOneFile(a: string, b: string): string {
  const ignored = a.normalize() === b.normalize() ? 'whether an accent is composed with its letter' : 'case';
  return `${a} and ${b} are one file, since this file system ignores ${ignored}`;
}
