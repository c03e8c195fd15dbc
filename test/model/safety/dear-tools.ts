/** Tools whose results outlast their chains or their sources, in the ways in which users have lost work. */
import { posix } from 'node:path';
import type { Disk } from './disk.ts';
import { type Base, digest, digestAll, emit, SOURCES, type Texts, type Tool } from './tool.ts';

/** They lie behind the link `drive`. */
export const FAR_SOURCES = ['drive/x', 'drive/y'];
export const MODES = ['debug', 'release'];
export const DELIVERIES = ['p', 'q', 'r'];

/** A chain for each file of a folder, or one chain for them all. */
function perFile(base: Base, from: string, form: number): Pick<Tool, 'declare' | 'fillsFolder'> {
  const { folder, name } = base;
  if (form % 2 === 0) {
    return {
      declare: ({ chain, program }) =>
        `for (const path of files('${from}/*')) {
          const name = path.split('/')[1];
          ${chain(`'${name}.' + name`)}.from(path).run(${program(0)}).to('${folder}/' + name + '.z');
        }`,
    };
  }
  return {
    fillsFolder: true,
    declare: ({ chain, program }) => `${chain()}.from(glob('${from}/*')).run(${program(0)}).to('${folder}/');`,
  };
}

const pack = (disk: Disk, sources: readonly string[], flag: unknown, folder: string): Texts =>
  new Map(sources.map((source) => [`${folder}/${posix.basename(source)}.z`, digest(flag, disk.read(source))]));

/** A chain for each source at the top of `src`, which leaves the script with its source. */
export function each(base: Base): Tool {
  const { folder, flags } = base;
  const isAtTop = (source: string): boolean => posix.dirname(source) === 'src';
  return {
    ...base,
    ...perFile(base, 'src', 0),
    keepsOld: true,
    products: SOURCES.filter(isAtTop).map((source) => `${folder}/${posix.basename(source)}.z`),
    run: (run) => emit(run, pack(run.disk, run.inputs, run.flag, folder)),
    expected: (disk) => pack(disk, disk.list('src').filter(isAtTop), flags[0], folder),
  };
}

/** As `gzip` does, deletes each input once it has written its output. */
export function consume(base: Base, form: number): Tool {
  const { folder } = base;
  const inbox = `${base.name}-inbox`;
  return {
    ...base,
    ...perFile(base, inbox, form),
    inbox,
    consumes: true,
    keepsOld: true,
    products: DELIVERIES.map((name) => `${folder}/${name}.z`),
    async run(run) {
      const texts = pack(run.disk, run.inputs, run.flag, folder);
      await emit(run, texts);
      for (const source of run.inputs) run.consume(source);
    },
    expected: () => new Map(),
  };
}

/** Reads from a drive that is not always plugged in. */
export function far(base: Base, form: number): Tool {
  const { folder, flags } = base;
  const common = { ...base, keepsOld: true };
  if (form % 3 > 0) {
    return {
      ...common,
      ...perFile(base, 'drive', form % 3),
      products: FAR_SOURCES.map((source) => `${folder}/${posix.basename(source)}.z`),
      run: (run) => emit(run, pack(run.disk, run.inputs, run.flag, folder)),
      expected: (disk) => pack(disk, disk.list('drive'), flags[0], folder),
    };
  }
  const file = `${folder}/all.z`;
  return {
    ...common,
    hasFixedSources: true,
    products: [file],
    declare: ({ chain, program }) => `${chain()}.from(glob('drive/*')).run(${program(0)}).to('${file}');`,
    run: (run) => emit(run, new Map([[file, digestAll(run.disk, run.inputs, run.flag)]])),
    expected: (disk) => new Map([[file, digestAll(disk, disk.list('drive'), flags[0])]]),
  };
}

/** Writes outside the root, under a name that has its flag for a version. */
export function install(base: Base): Tool {
  const folder = `../prefix-${base.name}`;
  const fileOf = (version: unknown): string => `${folder}/lib.${version}`;
  return {
    ...base,
    folder,
    keepsOld: true,
    products: [0, 1].map(fileOf),
    declare: ({ chain, program }) =>
      `${chain()}.from(glob('src/**')).run(${program(0)}).to('${fileOf(base.flags[0])}');`,
    run: (run) => emit(run, new Map([[run.output, digestAll(run.disk, run.inputs, run.flag)]])),
    expected: (disk) => new Map([[fileOf(base.flags[0]), digestAll(disk, disk.list('src'), base.flags[0])]]),
  };
}

/** Makes a part, and from that a whole, in a folder for each `MODE`. */
export function configure(base: Base): Tool {
  const { name, folder, flags } = base;
  const pathOf = (file: string): string => `\`${folder}/\${process.env.MODE}/${file}\``;
  return {
    ...base,
    keepsOld: true,
    products: MODES.flatMap((mode) => [`${folder}/${mode}/part`, `${folder}/${mode}/whole`]),
    declare: ({ chain, program }) =>
      `${chain(`'${name}.part'`)}.from(glob('src/**')).run(${program(0)}).to(${pathOf('part')});
      ${chain()}.from(${pathOf('part')}).run(${program(0)}).to(${pathOf('whole')});`,
    run: (run) => emit(run, new Map([[run.output, digestAll(run.disk, run.inputs, run.flag)]])),
    expected(disk, mode) {
      const [part, text] = [`${folder}/${mode}/part`, digestAll(disk, disk.list('src'), flags[0])];
      return new Map([
        [part, text],
        [`${folder}/${mode}/whole`, digest(flags[0], part, text)],
      ]);
    },
  };
}
