/** What the model knows of a tool: how a script declares it, what it does when it runs, and what a clean build of it holds. */
import type { Disk } from './disk.ts';
import type { ToolName } from './history.ts';

/** All the tools are one program. It has this name since only `tsc` is trusted to go on from undeclared state. */
export const PROGRAM = 'tools/tsc';
/** With this flag a tool fails, once it has written half. */
export const TYPO = 2;
export const SOURCES = ['src/a.ts', 'src/b.ts', 'src/sub/c.ts', 'src/d.ts'];

export type Texts = Map<string, string>;

/** One run of a tool. */
export interface Run {
  readonly disk: Disk;
  /** Which of its chain's steps this is. */
  readonly step: number;
  readonly flag: number;
  readonly inputs: readonly string[];
  readonly output: string;
  write(name: string, text: string, flag?: 'a'): void;
  /** Deletes an input. */
  consume(name: string): void;
  /** The user gets a turn, and the run may be ended. `unwritten` is what the tool is sure to overwrite afterwards. */
  pause(unwritten?: readonly string[]): Promise<void>;
}

/** One chain, or a few that belong together. */
export interface Tool {
  readonly kind: ToolName | 'read';
  readonly name: string;
  /** The arguments of its steps, which the user changes. */
  readonly flags: number[];
  /** The folder that it writes into. */
  readonly folder: string;
  /** Its outputs are whatever it writes in the folder, and not files that the script names. */
  readonly fillsFolder?: boolean;
  readonly keepsOutput?: boolean;
  /** A product that it does not make at present may stay. */
  readonly keepsOld?: boolean;
  /** It makes one file from whatever sources it finds. */
  readonly hasFixedSources?: boolean;
  readonly consumes?: boolean;
  /** The folder of the inputs that it consumes. */
  readonly inbox?: string;
  readonly precious: boolean;
  /** Its runs count as taking an hour. */
  readonly slow: boolean;
  /** Each of its products is larger than the trash's limit. */
  readonly large: boolean;
  /** The chain whose output it reads. */
  readonly maker?: Tool;
  readonly state?: string;
  /** Every file that it can write, but for its state. */
  readonly products: readonly string[];
  /** Files that must be there for it to run. */
  readonly config?: Texts;
  /** Its lines of the script. */
  declare(phrases: Phrases): string;
  /** What a chain that reads its output names. Default: its folder if it fills that, or else its first product. */
  readonly outputs?: string;
  run(run: Run): Promise<void>;
  expected(disk: Disk, mode: string): Texts;
}

/** Pieces of a script. */
export interface Phrases {
  /** A new chain. `name` is an expression. */
  chain(name?: string): string;
  /** The executable of a step. */
  program(step: number, output?: 'none'): string;
}

export type Base = Pick<Tool, 'kind' | 'name' | 'flags' | 'folder' | 'precious' | 'slow' | 'large'>;

export function digest(...parts: readonly unknown[]): string {
  let hash = 0x811c9dc5;
  for (const byte of Buffer.from(parts.join('\n'))) hash = Math.imul(hash ^ byte, 0x01000193);
  return (hash >>> 0).toString(16).padStart(8, '0');
}

export const digestAll = (disk: Disk, names: readonly string[], flag: unknown): string =>
  digest(flag, ...names.flatMap((name) => [name, disk.read(name)]));

export async function emit(run: Run, texts: Texts): Promise<void> {
  for (const name of [...texts.keys()].slice(0, 2)) run.write(name, 'half');
  await run.pause([...texts.keys()]);
  for (const [name, text] of texts) run.write(name, text);
}
