import { duration, memory } from './report.ts';
import { SCRIPT, TOOLS, type Tool } from './tools.ts';
import { Tree } from './tree.ts';
import { clean, progress } from './workspace.ts';

const JOIN = `import { readFileSync, writeFileSync } from 'node:fs';
const join = ({ inputs, output }) => writeFileSync(output, Buffer.concat(inputs.map((path) => readFileSync(path))));
`;

/** The usual graph with functions for commands, since a million processes take most of an hour. */
const WITH_FUNCTIONS: Tool = {
  ...(TOOLS[0] as Tool),
  name: 'functions',
  describe: () => ({ 'tsbuild.config.ts': JOIN + SCRIPT.replace(/\.run\(\w+\)/g, '.call(join)') }),
};

/** For each size up to the limit: the count of sources, and one full build, one no-op and one build after an edit. */
export function growth(): string[][] {
  return [9900, 99_000, 990_000].map((size) => {
    const tree = new Tree(WITH_FUNCTIONS, size);
    const samples = [tree.full(), tree.noOp(), tree.oneChanged()];
    const cells = samples.map((sample) => (sample ? `${duration(sample)}, ${memory(sample)}` : ''));
    progress(`  ${size}: ${cells.join('; ')}`);
    clean(tree.root, 'src', 'out', '.tsbuild');
    return [size.toLocaleString('en'), ...cells];
  });
}
