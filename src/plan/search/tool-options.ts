import { parentName } from '../../fs/file-table.ts';
import { tryRead } from '../../fs/operations.ts';
import { argumentsOf } from '../../graph/arguments.ts';
import type { Graph } from '../../graph/graph.ts';
import type { Call, FileNode } from '../../graph/model.ts';
import { resolve } from '../../os/paths.ts';
import { PATH_SEPARATOR } from '../../os/platform.ts';

const PASSES_ON = /^-X(?:clang|linker|preprocessor)$/;
/** In a response file or a line for a shell. */
const WORD = /(?:"[^"]*"|'[^']*'|\S)+/g;

const wordsIn = (text: string): string[] => (text.match(WORD) ?? []).map((word) => word.replace(/["']/g, ''));

/** A folder's name as `FileTable.get` takes it. */
const asDir = (name: string): string => (name === '.' ? '' : name);

export const folderOf = (file: FileNode): string => asDir(parentName(file.name));

/** The options of a compiler or a linker, with those in response files, behind `-Wl,` and in a line for `sh -c`. */
export class ToolOptions {
  readonly words: readonly string[];

  constructor(
    private readonly graph: Graph,
    private readonly call: Call,
  ) {
    const args = argumentsOf(call, { inputs: ['input'], output: 'output', depfile: undefined }).slice(1);
    this.words = args
      .flatMap((arg, index) => {
        if (arg.startsWith('@')) return wordsIn(tryRead(resolve(graph.root, call.dir, arg.slice(1)))?.toString() ?? '');
        return /^-\w*c$/.test(args[index - 1] ?? '') && !arg.startsWith('-') ? wordsIn(arg) : arg;
      })
      .flatMap((word) => (/^-W[lp],/.test(word) ? word.split(',').slice(1) : PASSES_ON.test(word) ? [] : word));
  }

  /** The value of each option that `option` matches the start of. It is the rest of the word, or else the next word. */
  values(option: RegExp): string[] {
    return this.words.flatMap((word, index) =>
      option.test(word) ? word.replace(option, '') || (this.words[index + 1] ?? []) : [],
    );
  }

  folders(option: RegExp): string[] {
    return this.values(option).map((path) => this.folder(path));
  }

  foldersInVariables(...names: string[]): string[] {
    const lists = names.flatMap((name) => this.call.env.values[name] || []);
    return lists.flatMap((list) => list.split(PATH_SEPARATOR)).map((path) => this.folder(path || '.'));
  }

  file(path: string): FileNode {
    return this.graph.files.get(path, this.call.dir);
  }

  folder(path: string): string {
    return asDir(this.file(path).name);
  }
}
