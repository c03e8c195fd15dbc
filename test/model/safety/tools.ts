/** Each tool: how a script declares it, what it does when it runs, and what a clean build of it holds. */
import { posix } from 'node:path';
import type { Api, Tsbuild } from '../engine.ts';
import type { Disk } from './disk.ts';
import type { ChainSpec, ToolName } from './history.ts';

/** All the tools are one program. It has this name since only `tsc` is trusted to go on from undeclared state. */
export const PROGRAM = 'tools/tsc';
export const SOURCES = ['src/a.ts', 'src/b.ts', 'src/sub/c.ts', 'src/d.ts'];

type Texts = Map<string, string>;

/** One run of a tool. */
export interface Run {
  readonly disk: Disk;
  /** Which of its chain's steps this is. */
  readonly step: number;
  readonly flag: number;
  readonly inputs: readonly string[];
  readonly output: string;
  write(name: string, text: string, flag?: 'a'): void;
  /** The user gets a turn, and the run may be ended. `unwritten` is what the tool is sure to overwrite afterwards. */
  pause(unwritten?: readonly string[]): Promise<void>;
}

/** One chain. */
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
  readonly state?: string;
  /** Every file that it can write, but for its state. */
  readonly products: readonly string[];
  /** Files that must be there for it to run. */
  readonly config?: Texts;
  declare(api: Api, chain: Tsbuild.Chain, program: Program): void;
  /** What a chain that reads its output names. Default: its folder if it fills that, or else its first product. */
  outputs?(api: Api): Tsbuild.Files;
  run(run: Run): Promise<void>;
  expected(disk: Disk): Texts;
}

/** The executable of a step. */
export type Program = (step: number, output?: 'none') => Tsbuild.Executable;

function digest(...parts: readonly unknown[]): string {
  let hash = 0x811c9dc5;
  for (const byte of Buffer.from(parts.join('\n'))) hash = Math.imul(hash ^ byte, 0x01000193);
  return (hash >>> 0).toString(16).padStart(8, '0');
}

const digestAll = (disk: Disk, names: readonly string[], flag: unknown): string =>
  digest(flag, ...names.flatMap((name) => [name, disk.read(name)]));

const objectOf = (source: string, folder: string, ending = '.js'): string => folder + source.slice(3, -3) + ending;

const compile = (disk: Disk, sources: readonly string[], flag: unknown, folder: string, ending?: string): Texts =>
  new Map(sources.map((source) => [objectOf(source, folder, ending), digest(flag, disk.read(source))]));

async function emit(run: Run, texts: Texts): Promise<void> {
  for (const name of [...texts.keys()].slice(0, 2)) run.write(name, 'half');
  await run.pause([...texts.keys()]);
  for (const [name, text] of texts) run.write(name, text);
}

type Base = Pick<Tool, 'kind' | 'name' | 'flags' | 'folder'>;

/** Writes a file for each source into a folder. */
function generate(base: Base, form: number): Tool {
  const { folder, flags } = base;
  const keepOutput = form % 3 === 2;
  return {
    ...base,
    fillsFolder: true,
    keepsOutput: keepOutput,
    products: SOURCES.map((source) => objectOf(source, folder)),
    declare: (_, chain, program) => chain.from('src').run(program(0), { keepOutput }).to(`${folder}/`),
    run: (run) => emit(run, compile(run.disk, run.disk.list('src'), run.flag, folder)),
    expected: (disk) => compile(disk, disk.list('src'), flags[0], folder),
  };
}

/** Writes one file. */
function bundle(base: Base, form: number): Tool {
  const file = `${base.folder}/all.js`;
  const keepOutput = form % 3 === 2;
  return {
    ...base,
    keepsOutput: keepOutput,
    products: [file],
    declare: (api, chain, program) => chain.from(api.glob('src/**')).run(program(0), { keepOutput }).to(file),
    run: (run) => emit(run, new Map([[run.output, digestAll(run.disk, run.inputs, run.flag)]])),
    expected: (disk) => new Map([[file, digestAll(disk, disk.list('src'), base.flags[0])]]),
  };
}

/** As `cp -R` does, copies into a folder that exists, and to one that does not. */
function copy(base: Base): Tool {
  const { folder } = base;
  return {
    ...generate(base, 0),
    declare: (_, chain, program) => chain.from('src').run(program(0)).to(folder),
    run(run) {
      const target = run.disk.has(folder) ? `${folder}/src` : folder;
      return emit(run, compile(run.disk, run.disk.list('src'), run.flag, target));
    },
  };
}

/**
 * Compiles only the sources that its state does not list, or that have a new mtime which is later than the state's.
 * It overlooks its arguments and its outputs, and never removes a file.
 */
function stateful(base: Base, state: string): Tool {
  const entryOf = (source: string): string => posix.relative(posix.dirname(state), source).replace(/^(?!\.)/, './');
  return {
    ...generate(base, 0),
    state,
    async run(run) {
      const { disk } = run;
      const sources = disk.list('src');
      const timeOf = (name: string): number => Number(disk.stat(name)?.mtimeMs);
      const stampOf = (source: string): string => `${source} at ${timeOf(source)};`;
      const done = disk.tryRead(state) ?? '';
      const isDone = (source: string): boolean =>
        done.includes(stampOf(source)) || (done.includes(`"${entryOf(source)}"`) && timeOf(source) <= timeOf(state));
      const due = sources.filter((source) => !isDone(source));
      const texts = compile(disk, due, run.flag, base.folder);
      const text = JSON.stringify({ root: sources.map(entryOf), version: '5.9.0', stamps: sources.map(stampOf) });
      run.write(state, text);
      await emit(run, texts);
      run.write(state, text);
    },
  };
}

function incremental(base: Base, form: number): Tool {
  const { name, folder } = base;
  const [path, state] = [
    [`${name}.state`, `${name}.state`],
    [`${folder}/state`, `${folder}/state`],
    [`state/${name}.1`, `state/${name}.*`],
    [`${name}-state/sub/1`, `${name}-state/`],
  ][form % 4] as [string, string];
  return {
    ...stateful(base, path),
    declare: (_, chain, program) => chain.from('src').run(program(0), { state }).to(`${folder}/`),
  };
}

/** The script says nothing of its state: only the tsconfig does. */
function tsc(base: Base, form: number): Tool {
  const { name, folder } = base;
  const stem = name === 'c0' ? 'tsconfig' : `tsconfig.${name}`;
  const [state, options] = [
    [`${stem}.tsbuildinfo`, { rootDir: 'src' }],
    [`${folder}/${stem}.tsbuildinfo`, {}],
    [`state/${name}.tsbuildinfo`, { rootDir: 'src', tsBuildInfoFile: `state/${name}.tsbuildinfo` }],
  ][form % 3] as [string, object];
  const config = { compilerOptions: { incremental: true, outDir: folder, ...options }, include: ['src'] };
  return {
    ...stateful(base, state),
    config: new Map([[`${stem}.json`, JSON.stringify(config)]]),
    declare: (_, chain, program) => chain.from('src', `${stem}.json`).run(program(0, 'none')).to(`${folder}/`),
  };
}

/** Empties each source that lacks a final line end, works for a while, and writes it back with one. */
function format(base: Base): Tool {
  return {
    ...base,
    products: [],
    declare: (api, chain, program) => chain.from(api.glob('src/**')).run(program(0, 'none')),
    async run(run) {
      const texts = run.inputs.map((name) => [name, run.disk.read(name)] as const);
      const unformatted = texts.filter(([, text]) => !text.endsWith('\n'));
      for (const [name] of unformatted) run.disk.write(name, '');
      await run.pause();
      for (const [name, text] of unformatted) run.write(name, `${text}\n`);
    },
    expected: () => new Map(),
  };
}

/** A bundle, and then a step that appends to the file that it is handed. */
function edit(base: Base, form: number): Tool {
  const first = bundle(base, 0);
  const [file = ''] = first.products;
  base.flags.push(0);
  return {
    ...first,
    declare(api, chain, program) {
      chain.from(api.glob('src/**')).run(program(0), form % 3 === 2 ? {} : { output: file });
      chain.run(program(1, 'none'));
      if (form % 3 > 0) chain.to(file);
    },
    async run(run) {
      if (run.step === 0) return first.run(run);
      const [handed = ''] = run.inputs;
      run.write(handed, ' edited', 'a');
      await run.pause();
      run.write(handed, ` ${run.flag}`, 'a');
    },
    expected: (disk) => new Map([[file, `${first.expected(disk).get(file)} edited ${base.flags[1]}`]]),
  };
}

/** A bundle that writes a second file for about half of all inputs. */
function sometimes(base: Base): Tool {
  const products = [`${base.folder}/all.js`, `${base.folder}/extra.js`] as const;
  const [file, extra] = products;
  const texts = (text: string): Texts => new Map((text < '8' ? products : [file]).map((name) => [name, text]));
  return {
    ...base,
    products,
    declare: (api, chain, program) =>
      chain
        .from(api.glob('src/**'))
        .run(program(0), { makes: api.optional(extra) })
        .to(file),
    outputs: (api) => [file, api.optional(extra)],
    run: (run) => emit(run, texts(digestAll(run.disk, run.inputs, run.flag))),
    expected: (disk) => texts(digestAll(disk, disk.list('src'), base.flags[0])),
  };
}

/** Writes a file for each source into the folder that all chains of its kind share. */
function share(base: Base): Tool {
  const [folder, ending] = ['shared', `.${base.name}.js`];
  const pattern = `${folder}/**/*${ending}`;
  return {
    ...base,
    folder,
    fillsFolder: true,
    products: SOURCES.map((source) => objectOf(source, folder, ending)),
    declare: (api, chain, program) => chain.from('src').run(program(0, 'none'), { makes: api.glob(pattern) }),
    outputs: (api) => api.glob(pattern),
    run: (run) => emit(run, compile(run.disk, run.disk.list('src'), run.flag, folder, ending)),
    expected: (disk) => compile(disk, disk.list('src'), base.flags[0], folder, ending),
  };
}

/** Sums up the outputs of another chain. */
function reader(maker: Tool): Tool {
  const name = `${maker.name}-reader`;
  const file = `${name}/all.js`;
  const ownsFolder = maker.fillsFolder && maker.kind !== 'share';
  const flags = [0];
  const sum = (disk: Disk, flag: unknown): Texts => {
    const read = disk
      .list(maker.folder)
      .filter((each) => (ownsFolder ? each !== maker.state : maker.products.includes(each)));
    return new Map([[file, digestAll(disk, read, flag)]]);
  };
  return {
    kind: 'read',
    name,
    flags,
    folder: name,
    products: [file],
    declare: (api, chain, program) =>
      chain
        .from(maker.outputs?.(api) ?? (ownsFolder ? maker.folder : (maker.products[0] as string)))
        .run(program(0))
        .to(file),
    run: (run) => emit(run, sum(run.disk, run.flag)),
    expected: (disk) => sum(disk, flags[0]),
  };
}

const MAKERS = { generate, bundle, copy, incremental, tsc, format, edit, sometimes, share };

export function toolsOf(specs: readonly ChainSpec[]): Tool[] {
  return specs.flatMap(({ tool: kind, form, read }, index) => {
    // A second formatter would read what the first has emptied.
    if (kind === 'format' && specs.findIndex(({ tool }) => tool === kind) < index) return [];
    const tool = MAKERS[kind]({ kind, name: `c${index}`, flags: [0], folder: `out${index}` }, form);
    return read && kind !== 'format' ? [tool, reader(tool)] : [tool];
  });
}
