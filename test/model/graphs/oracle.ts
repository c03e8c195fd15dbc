/** What a clean build comes to, worked out in memory from the rules in the manual. It shares no code with tsbuild. */
import { type Chain, type Input, type Step, unitsOf } from './layout.ts';
import { isTemporary, runTool, type View, wordOf } from './tool.ts';
import type { Source } from './world.ts';

/** Steps that rerun together. */
export interface Unit {
  readonly key: string;
  readonly chain: string;
  readonly steps: readonly Step[];
  /** All that may make it rerun: its commands, and the content of what it reads. */
  readonly facts: string;
  /** The mtimes of its sources, where those count too. */
  readonly times: string;
  readonly files: ReadonlyMap<string, string>;
  /** It fails, or something that it needs does. */
  readonly fails: boolean;
}

const FAILED = 'failed';
const TEMPORARY = '.tsbuild/temp';

export function predict(chains: readonly Chain[], sources: ReadonlyMap<string, Source>): Unit[] {
  const made = new Map<string, string>();
  const paths = (): string[] => [...sources.keys(), ...made.keys()].sort();
  const expand = (input: Input): readonly string[] => {
    if ('map' in input) return input.outputs;
    return 'path' in input ? [input.path] : paths().filter((path) => input.matches.test(path));
  };
  const units: Unit[] = [];
  for (const chain of chains) {
    let inputs = chain.inputs.flatMap(expand);
    let fails = false;
    for (const steps of unitsOf(chain)) {
      const facts: unknown[] = [];
      const times: unknown[] = [];
      const files = new Map<string, string>();
      let temporary = '';
      const view: View = {
        read(path) {
          if (isTemporary(path)) return temporary;
          const source = sources.get(path);
          const text = source?.text ?? made.get(path);
          if (text === undefined || text === FAILED) throw new Error(`cannot read ${path}`);
          facts.push(path, text);
          if (source && !chain.byContent) times.push([path, source.mtime]);
          return text;
        },
        readWord(path) {
          const text = sources.get(path)?.text ?? made.get(path);
          facts.push(text);
          return text;
        },
        list(path) {
          const inside = paths().filter((each) => each.startsWith(`${path}/`));
          return inside.length > 0 ? inside : undefined;
        },
      };
      for (const step of steps) {
        const { id, flag, variable, depfile, lossy, call, makes, writes, output } = step;
        facts.push([id, flag, variable, depfile, lossy, call, makes, writes, inputs, wordOf(step)]);
        let [text, members] = [FAILED, ['m0.o']];
        try {
          if (!fails) ({ text, members } = runTool(step, inputs, view));
        } catch {
          fails = true;
        }
        if (makes) files.set(makes, text);
        if (writes === 'folder') for (const member of members) files.set(`${output}/${member}`, text);
        else if (output) files.set(output, text);
        temporary = text;
        inputs = [output ?? TEMPORARY];
      }
      for (const [path, text] of files) made.set(path, fails ? FAILED : text);
      const key = steps.at(-1)?.output ?? steps.findLast((step) => step.makes)?.makes ?? chain.name;
      units.push({
        key,
        chain: chain.name,
        steps,
        facts: JSON.stringify(facts),
        times: JSON.stringify(times),
        files,
        fails,
      });
    }
  }
  return units;
}
