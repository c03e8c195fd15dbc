/** The one program that every step runs. It is pure, so the oracle can run it on files that are only in memory. */
import { GENERATED_HEADER, type Step } from './layout.ts';

export const PROGRAM = 'tools/tool';
export const SCRIPT = 'tools/gen.sh';

/** The file that the step's arguments name, and that nothing declares. */
export function wordOf({ id, call, word }: Step): string | undefined {
  return call || !word ? undefined : { script: SCRIPT, made: GENERATED_HEADER, log: `tools/${id}.log` }[word];
}

/** Files by root-relative path. */
export interface View {
  /** Throws if there is no such file. */
  read(path: string): string;
  /** Reads a file that an argument names, if it is there. */
  readWord(path: string): string | undefined;
  /** The files under a folder, sorted; undefined for a file. */
  list(path: string): string[] | undefined;
}

export interface Product {
  readonly text: string;
  /** What it writes if its output is a directory. Which files those are depends on what it read. */
  readonly members: string[];
  readonly headers: string[];
}

export const isTemporary = (path: string): boolean => path.startsWith('.tsbuild/');

export function runTool(step: Step, inputs: readonly string[], view: View): Product {
  const seen = [`${step.flag} ${step.variable}`, step.call ? '' : view.read(PROGRAM)];
  const word = step.word !== 'log' && wordOf(step);
  if (word) seen.push(view.readWord(word) ?? 'none');
  const files = inputs.flatMap((input) => view.list(input) ?? input);
  const headers = new Set<string>();
  const take = (path: string): void => {
    const text = view.read(path);
    seen.push(isTemporary(path) ? '' : path, text);
    for (const [, header = ''] of step.depfile ? text.matchAll(/<(.*?)>/g) : []) headers.add(header);
  };
  for (const file of files) take(file);
  for (const header of headers) take(header);
  let hash = 0x811c9dc5;
  for (const byte of Buffer.from(seen.join('\n'))) hash = Math.imul(hash ^ byte, 0x01000193);
  const value = step.lossy ? hash >>> 31 : hash >>> 0;
  const members = ['m0.o', ...['m1.o', 'sub/m2.o', 'm3.txt'].filter((_, bit) => (value >> bit) & 1)];
  return { text: value.toString(16).padStart(8, '0'), members, headers: [...headers] };
}
