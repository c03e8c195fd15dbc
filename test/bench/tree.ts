import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { measure, type Sample } from './timing.ts';
import { makeFolders, type Step, TOOLS, type Tool } from './tools.ts';
import { clean, progress, SMOKE, writeTree } from './workspace.ts';

function stepsFor(sources: readonly string[]): Step[] {
  const copies = sources.map((source): Step => {
    return { program: 'cp', inputs: [source], output: source.replace(/^src(.*)txt$/, 'out$1o') };
  });
  const folders = new Map<string, string[]>();
  for (const { output } of copies) folders.set(dirname(output), [...(folders.get(dirname(output)) ?? []), output]);
  const archives = [...folders].map(([folder, inputs]): Step => ({ program: 'cat', inputs, output: `${folder}.a` }));
  return [...copies, ...archives, { program: 'cat', inputs: archives.map((step) => step.output), output: 'out/all' }];
}

/** One tool's own copy of the graph. Every build of it is checked against what `out/all` must hold. */
export class Tree {
  readonly root: string;
  /** Unknown until it is tried; false if the tool ran out of time. */
  private built: boolean | undefined;
  private edits = 0;
  private readonly sources: Map<string, string>;
  private readonly steps: Step[];

  constructor(
    readonly tool: Tool,
    private readonly size: number,
  ) {
    const length = SMOKE ? Math.ceil(size / 500) : size;
    const paths = Array.from({ length }, (_, i) => `src/d${Math.floor(i / 100)}/f${i}.txt`).sort();
    this.sources = new Map(paths.map((path, i) => [path, `${i}\n`]));
    this.steps = stepsFor(paths);
    const files = [...this.sources, ...Object.entries(tool.describe(this.steps))];
    this.root = writeTree(`${tool.name.replace(' ', '')}-${size}`, files);
    tool.prepare?.(this.root);
  }

  expected(): string {
    return [...this.sources.values()].join('');
  }

  actual(): string | undefined {
    try {
      return readFileSync(join(this.root, 'out/all'), 'utf8');
    } catch {
      return undefined;
    }
  }

  full(): Sample | undefined {
    clean(this.root, 'out', ...this.tool.records);
    makeFolders(this.tool, this.root, this.steps);
    const sample = this.run();
    this.built = sample !== undefined;
    return sample;
  }

  /** With `-B`. Unless the outputs `stand`, they are deleted first, which is not timed. */
  rebuild(stand: boolean): Sample | undefined {
    this.ensureBuilt();
    for (const { output } of stand ? [] : this.steps) rmSync(join(this.root, output));
    clean(this.root);
    return this.run('-B');
  }

  noOp(): Sample | undefined {
    if (!this.ensureBuilt()) return undefined;
    const written = (): number => statSync(join(this.root, 'out/all')).mtimeMs;
    const before = written();
    const sample = this.run();
    if (written() !== before) throw new Error(`${this.tool.name} rebuilt out/all with nothing changed`);
    return sample;
  }

  oneChanged(): Sample | undefined {
    if (!this.ensureBuilt()) return undefined;
    this.edit()();
    return this.run();
  }

  /** Plans a change to one source, and returns the function that saves it. */
  edit(): () => void {
    const path = String([...this.sources.keys()][(++this.edits * 7919) % this.sources.size]);
    const text = `edit ${this.edits}\n`;
    this.sources.set(path, text);
    return () => writeFileSync(join(this.root, path), text);
  }

  ensureBuilt(): boolean {
    const ninja = trees.get(`ninja ${this.size}`);
    // A tool that goes by times alone cannot tell ninja's outputs from its own, which saves minutes.
    const borrows = this.tool.records.length === 0 && ninja?.edits === 0 && ninja.built;
    if (this.built || (this.built === false && !borrows)) return this.built;
    progress(`preparing ${this.tool.name} at ${this.size}`);
    if (borrows) {
      clean(this.root, 'out');
      execFileSync('cp', ['-R', join(ninja.root, 'out'), this.root]);
      const now = new Date().toISOString().replace(/\.\d+/, '.999');
      execFileSync('find', ['out', '-exec', 'touch', '-d', now, '{}', '+'], { cwd: this.root });
      execFileSync('sleep', ['1']);
      this.built = true;
    } else this.full();
    clean(this.root);
    return this.built === true;
  }

  private run(...flags: string[]): Sample | undefined {
    const sample = measure([...this.tool.command, ...flags], this.root, this.tool.most ? 60 : 0);
    if (sample && this.actual() !== this.expected()) throw new Error(`${this.tool.name} made a wrong out/all`);
    return sample;
  }
}

const trees = new Map<string, Tree>();

export function treeOf(name: string, size: number): Tree {
  const key = `${name} ${size}`;
  const tree = trees.get(key) ?? new Tree(TOOLS.find((tool) => tool.name === name) as Tool, size);
  trees.set(key, tree);
  return tree;
}
