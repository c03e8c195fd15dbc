/**
 * Gives generated chains their paths. Chains 2n and 2n + 1 write in the area `out/a<n>`, and read only
 * earlier areas, so no graph has a cycle.
 */
import { choose } from '../arbitraries.ts';
import type { ChainSpec, StepSpec } from './history.ts';

export const GENERATED_HEADER = 'made/config.h';

export interface Glob {
  readonly patterns: string[];
  readonly matches: RegExp;
}

/** A `glob().map()`. With `inner`, each of its chains makes a folder, over which another map goes. */
export interface Mapping {
  readonly glob: Glob;
  chainFor(path: string): Chain;
  readonly inner?: ((chain: Chain) => Mapping) | undefined;
}

export type Input =
  | { readonly path: string; readonly chain?: string }
  | Glob
  /** `outputs` is what the map stands for in a clean build. */
  | { readonly map: Mapping; readonly outputs: readonly string[] };

export interface Step extends StepSpec {
  readonly id: string;
  /** Undefined for a temporary file, or for none. */
  readonly output: string | undefined;
  readonly makes: string | undefined;
  readonly writes: 'file' | 'folder' | 'nothing';
}

export interface Chain {
  readonly name: string;
  readonly inputs: readonly Input[];
  readonly steps: readonly Step[];
  /** As the script spells it. */
  readonly to: string | undefined;
  /** Undefined if it has none, or no active step. */
  readonly output: string | undefined;
  readonly area: number;
  readonly byContent: boolean;
  /** A map declares it. */
  readonly mapped?: boolean;
}

const PLAIN = { flag: 0, variable: 0, inactive: false, named: false, extra: false, depfile: false, call: false };

/** `madeBy` gives the files that some chains make, which decide the chains of a map. */
export function layOut(
  specs: readonly ChainSpec[],
  sources: readonly string[],
  madeBy: (chains: readonly Chain[]) => string[],
): Chain[] {
  const header = { id: 'header.0', ...PLAIN, word: undefined, lossy: true, output: GENERATED_HEADER, makes: undefined };
  const chains: Chain[] = [
    {
      name: 'header',
      inputs: [{ path: 'data/one' }],
      steps: [{ ...header, writes: 'file' }],
      to: GENERATED_HEADER,
      output: GENERATED_HEADER,
      area: Infinity,
      byContent: false,
    },
  ];
  const texts = sources.filter((path) => path.startsWith('src/'));
  const expand = (map: Mapping): string[] =>
    [...sources, ...madeBy(chains)]
      .filter((path) => map.glob.matches.test(path))
      .sort()
      .flatMap((path) => {
        const chain = map.chainFor(path);
        chains.push(chain);
        return map.inner ? expand(map.inner(chain)) : (chain.output as string);
      });
  for (const [index, spec] of specs.entries()) {
    if (spec.absent) continue;
    const area = index >> 1;
    const earlier = chains.filter((chain) => chain.area < area && chain.output !== undefined);
    const inputs = spec.inputs.map((input, i): Input => {
      // The chains of `each` share their inputs, and the script can declare a map only once.
      // A chain with no active step would not have its map built.
      const canMap = !spec.each && spec.steps.some((step) => !step.inactive);
      if (!canMap || !('map' in input) || !input.map) return inputOf(input, area, earlier, texts);
      const form = area === 0 || input.pick % 4 === 0 ? 'source glob' : 'made glob';
      const glob = inputOf({ form, pick: input.pick }, area, earlier, texts) as Glob;
      const map = mappingOf(spec, `m${index}-${i}`, glob, input.map === 'nested');
      return { map, outputs: expand(map) };
    });
    // Only one chain can have the whole area as its output directory.
    const output = spec.output === 'area' && (spec.each || index % 2 === 1) ? 'file' : spec.output;
    if (!spec.each) chains.push(chainOf({ ...spec, output }, `c${index}`, area, inputs));
    for (const path of spec.each ? texts.filter((text) => /^src\/\w\.txt$/.test(text)) : []) {
      chains.push(chainOf({ ...spec, output }, `c${index}${path[4]}`, area, [{ path }, ...inputs.slice(1)]));
    }
  }
  return chains;
}

/** Its chains write in `out/am`, which only maps read. */
function mappingOf(spec: ChainSpec, stem: string, glob: Glob, nests: boolean): Mapping {
  const steps = spec.steps.slice(0, 1).map((step) => ({ ...step, inactive: false }));
  const chainFor = (path: string): Chain => {
    const name = `${stem}_${path.replace(/\W/g, '_')}`;
    const chain = chainOf({ ...spec, steps, output: nests ? 'marked folder' : 'file' }, name, 'm', [{ path }]);
    return { ...chain, mapped: true };
  };
  const inner = ({ output }: Chain): Mapping =>
    mappingOf(spec, 'n', { patterns: [`${output}/*.o`], matches: new RegExp(`^${output}/[^/]*\\.o$`) }, false);
  return { glob, chainFor, inner: nests ? inner : undefined };
}

function chainOf(spec: ChainSpec, name: string, area: number | 'm', inputs: Input[]): Chain {
  const stem = `out/a${area}/${name}`;
  const to = {
    file: stem,
    nested: `${stem}/deep/it.o`,
    // Not the path of a file of before: a glob cannot foresee that, unless the script ends it with a slash.
    folder: `${stem}-folder`,
    'marked folder': `${stem}/`,
    area: `out/a${area}/`,
    none: undefined,
  }[spec.output];
  const last = spec.steps.findLastIndex((step) => !step.inactive);
  const output = last < 0 ? undefined : to?.replace(/\/$/, '');
  const writes = to === undefined ? 'nothing' : /folder|area/.test(spec.output) ? 'folder' : 'file';
  const steps = spec.steps.map((step, i): Step => {
    const shared = { ...step, id: `${name}.${i}`, makes: step.extra ? `${stem}-${i}.extra` : undefined };
    if (i === last) return { ...shared, output, writes };
    return { ...shared, output: step.named ? `${stem}-${i}.o` : undefined, writes: 'file' };
  });
  return { name, inputs, steps, to, output, area: area === 'm' ? Infinity : area, byContent: spec.byContent };
}

function inputOf({ form, pick }: ChainSpec['inputs'][number], area: number, earlier: Chain[], texts: string[]): Input {
  const source = { path: choose(texts, pick) as string };
  const other = choose(earlier, pick);
  const folder = `out/a${pick % Math.max(1, area)}`;
  const made = (patterns: string[], matches: string): Input =>
    area === 0 ? source : { patterns, matches: new RegExp(`^(${matches})$`) };
  switch (form) {
    case 'source':
      return source;
    case 'link':
      return { path: 'link' };
    case 'source glob':
      return { patterns: ['src/**/*.txt'], matches: /^src\// };
    case 'source folder':
      return { path: 'src/sub' };
    case 'made glob':
      return made([`${folder}/**`], `${folder}/.*`);
    case 'narrow glob':
      return made([`${folder}/*.{o,extra}`], `${folder}/[^/]*\\.(o|extra)`);
    case 'wide glob':
      return made([`out/a[0-${area - 1}]/**/*.o`], `out/a[0-${Math.max(0, area - 1)}]/.*\\.o`);
    case 'mixed glob':
      return made(['src/*.txt', `${folder}/**/*.o`], `src/[^/]*|${folder}/.*\\.o`);
  }
  if (other?.output === undefined) return source;
  if (form === 'made folder') return { path: `out/a${other.area}` };
  if (form === 'chain') return { path: other.output, chain: other.name };
  // The step may or may not write that member.
  const isFolder = other.steps.some((step) => step.writes === 'folder');
  return { path: form === 'member' && isFolder ? `${other.output}/m${pick % 2}.o` : other.output };
}

/** The active steps, in the runs that temporary files join. */
export function unitsOf(chain: Chain): Step[][] {
  const units: Step[][] = [[]];
  for (const step of chain.steps.filter((each) => !each.inactive)) {
    units.at(-1)?.push(step);
    if (step.output !== undefined) units.push([]);
  }
  return units.filter((unit) => unit.length > 0);
}
