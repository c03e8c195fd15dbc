/** Tools that are awkward for a build tool, each in its own way. */
import { posix } from 'node:path';
import { configure, consume, each, far, install } from './dear-tools.ts';
import type { Disk } from './disk.ts';
import type { ChainSpec } from './history.ts';
import { type Base, digest, digestAll, emit, SOURCES, type Texts, type Tool } from './tool.ts';

const objectOf = (source: string, folder: string, ending = '.js'): string => folder + source.slice(3, -3) + ending;

const compile = (disk: Disk, sources: readonly string[], flag: unknown, folder: string, ending?: string): Texts =>
  new Map(sources.map((source) => [objectOf(source, folder, ending), digest(flag, disk.read(source))]));

/** Writes a file for each source into a folder. */
function generate(base: Base, form: number): Tool {
  const { folder, flags } = base;
  const keepOutput = form % 3 === 2;
  return {
    ...base,
    fillsFolder: true,
    keepsOutput: keepOutput,
    products: SOURCES.map((source) => objectOf(source, folder)),
    declare: ({ chain, program }) =>
      `${chain()}.from('src').run(${program(0)}, { keepOutput: ${keepOutput} }).to('${folder}/');`,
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
    declare: ({ chain, program }) =>
      `${chain()}.from(glob('src/**')).run(${program(0)}, { keepOutput: ${keepOutput} }).to('${file}');`,
    run: (run) => emit(run, new Map([[run.output, digestAll(run.disk, run.inputs, run.flag)]])),
    expected: (disk) => new Map([[file, digestAll(disk, disk.list('src'), base.flags[0])]]),
  };
}

/** As `cp -R` does, copies into a folder that exists, and to one that does not. */
function copy(base: Base): Tool {
  const { folder } = base;
  return {
    ...generate(base, 0),
    declare: ({ chain, program }) => `${chain()}.from('src').run(${program(0)}).to('${folder}');`,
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
    declare: ({ chain, program }) =>
      `${chain()}.from('src').run(${program(0)}, { state: '${state}' }).to('${folder}/');`,
  };
}

/** The script says nothing of its state: only the tsconfig does. */
function tsc(base: Base, form: number): Tool {
  const { name, folder } = base;
  const stem = name.endsWith('0') ? 'tsconfig' : `tsconfig.${name}`;
  const [state, options] = [
    [`${stem}.tsbuildinfo`, { rootDir: 'src' }],
    [`${folder}/${stem}.tsbuildinfo`, {}],
    [`state/${name}.tsbuildinfo`, { rootDir: 'src', tsBuildInfoFile: `state/${name}.tsbuildinfo` }],
  ][form % 3] as [string, object];
  const config = { compilerOptions: { incremental: true, outDir: folder, ...options }, include: ['src'] };
  return {
    ...stateful(base, state),
    config: new Map([[`${stem}.json`, JSON.stringify(config)]]),
    declare: ({ chain, program }) =>
      `${chain()}.from('src', '${stem}.json').run(${program(0, 'none')}).to('${folder}/');`,
  };
}

/** Empties each source that lacks a final line end, works for a while, and writes it back with one. */
function format(base: Base): Tool {
  return {
    ...base,
    products: [],
    declare: ({ chain, program }) => `${chain()}.from(glob('src/**')).run(${program(0, 'none')});`,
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
    large: false,
    declare: ({
      chain,
      program,
    }) => `${chain()}.from(glob('src/**')).run(${program(0)}, ${form % 3 === 2 ? '{}' : `{ output: '${file}' }`})
        .run(${program(1, 'none')})${form % 3 > 0 ? `.to('${file}')` : ''};`,
    async run(run) {
      if (run.step === 0) return first.run(run);
      const [handed = ''] = run.inputs;
      run.write(handed, ' edited', 'a');
      await run.pause();
      run.write(handed, ` ${run.flag}`, 'a');
    },
    expected: (disk, mode) => new Map([[file, `${first.expected(disk, mode).get(file)} edited ${base.flags[1]}`]]),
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
    declare: ({ chain, program }) =>
      `${chain()}.from(glob('src/**')).run(${program(0)}, { makes: optional('${extra}') }).to('${file}');`,
    outputs: `['${file}', optional('${extra}')]`,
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
    declare: ({ chain, program }) =>
      `${chain()}.from('src').run(${program(0, 'none')}, { makes: glob('${pattern}') });`,
    outputs: `glob('${pattern}')`,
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
  const read = maker.outputs ?? `'${ownsFolder ? maker.folder : maker.products[0]}'`;
  const sum = (disk: Disk, flag: unknown): Texts => {
    const names = disk
      .list(maker.folder)
      .filter((each) => (ownsFolder ? each !== maker.state : maker.products.includes(each)));
    return new Map([[file, digestAll(disk, names, flag)]]);
  };
  return {
    kind: 'read',
    name,
    flags,
    folder: name,
    products: [file],
    maker,
    precious: false,
    slow: false,
    large: false,
    declare: ({ chain, program }) => `${chain()}.from(${read}).run(${program(0)}).to('${file}');`,
    run: (run) => emit(run, sum(run.disk, run.flag)),
    expected: (disk) => sum(disk, flags[0]),
  };
}

const MAKERS = {
  generate,
  bundle,
  copy,
  incremental,
  tsc,
  format,
  edit,
  sometimes,
  share,
  consume,
  far,
  install,
  configure,
  each,
};

export function toolsOf(specs: readonly ChainSpec[]): Tool[] {
  return specs.flatMap(({ tool: kind, form, read, precious, slow, large }, index) => {
    // A second formatter would read what the first has emptied.
    if (kind === 'format' && specs.findIndex(({ tool }) => tool === kind) < index) return [];
    const name = `${slow ? 'slow' : 'c'}${index}`;
    const tool = MAKERS[kind]({ kind, name, flags: [0], folder: `out${index}`, precious, slow, large }, form);
    return read && kind !== 'format' && !tool.keepsOld ? [tool, reader(tool)] : [tool];
  });
}
