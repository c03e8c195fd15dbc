import { mkdirSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { installed, TSBUILD, TSBUILD_SERVER } from './workspace.ts';

/** The benchmark's graph: each source is copied, each folder's copies are joined, and those are joined again. */
export interface Step {
  readonly program: 'cp' | 'cat';
  readonly inputs: readonly string[];
  readonly output: string;
}

export interface Tool {
  readonly name: string;
  readonly command: readonly string[];
  /** Its description of the graph, by file name. */
  describe(steps: readonly Step[]): Record<string, string>;
  /** Where it keeps its records. A tool with none goes by times alone. */
  readonly records: readonly string[];
  /** The most sources that it is tried on. */
  readonly most?: number;
  /** The one kind of build that it is tried on. */
  readonly only?: 'full';
  prepare?(root: string): void;
}

export const JAKE = ['jake', '13'] as const;
export const WIREIT = ['wireit', '0.15'] as const;

const line = ({ program, inputs, output }: Step): string =>
  `${program} ${inputs.join(' ')} ${program === 'cat' ? '> ' : ''}${output}`;

export const SCRIPT = `import { dirname } from 'node:path';
import { type Chain, chain, executable, files } from 'tsbuild';

const cp = executable('cp');
const cat = executable('cat', { output: 'stdout' });

const folders = new Map<string, Chain[]>();
for (const source of files('src/**/*.txt')) {
  const object = \`out/\${source.slice('src/'.length, -'.txt'.length)}.o\`;
  const folder = dirname(object);
  if (!folders.has(folder)) folders.set(folder, []);
  folders.get(folder)?.push(chain().from(source).run(cp).to(object));
}
const archives = [...folders].map(([folder, objects]) => chain().from(objects).run(cat).to(\`\${folder}.a\`));
chain('all').from(archives).run(cat).to('out/all');
`;

function ninjaFile(steps: readonly Step[]): Record<string, string> {
  const rules = 'rule cp\n  command = cp $in $out\nrule cat\n  command = cat $in > $out\n';
  const builds = steps.map(({ program, inputs, output }) => `build ${output}: ${program} ${inputs.join(' ')}\n`);
  return { 'build.ninja': rules + builds.join('') };
}

function makefile(steps: readonly Step[]): Record<string, string> {
  const recipes = { cp: 'cp $< $@', cat: 'cat $^ > $@' };
  const rules = steps.map(({ program, inputs, output }) => `${output}: ${inputs.join(' ')}\n\t${recipes[program]}\n`);
  return { Makefile: rules.join('') };
}

/** No build tool: it shows what the commands alone cost. Each of two shells makes half of the copies. */
function shellScript(steps: readonly Step[]): Record<string, string> {
  const linesOf = (program: Step['program']): string[] => steps.filter((step) => step.program === program).map(line);
  const copies = linesOf('cp');
  const middle = copies.length >> 1;
  return {
    'first.sh': copies.slice(0, middle).join('\n'),
    'second.sh': copies.slice(middle).join('\n'),
    'build.sh': ['sh first.sh &', 'sh second.sh', 'wait', ...linesOf('cat')].join('\n'),
  };
}

function jakefile(steps: readonly Step[]): Record<string, string> {
  return {
    'steps.json': JSON.stringify(steps.map((step) => [step.output, step.inputs, line(step)])),
    'jakefile.js': `const { file } = require('jake');
const exec = require('node:util').promisify(require('node:child_process').exec);
for (const [output, inputs, line] of require('./steps.json')) {
  file(output, inputs, { concurrency: output.endsWith('.a') ? 2 : 1 }, async () => { await exec(line); });
}
`,
  };
}

function wireitManifest(steps: readonly Step[]): Record<string, string> {
  const entries = steps.map((step) => {
    const inputs = step.program === 'cp' ? { files: step.inputs } : { files: [], dependencies: step.inputs };
    return [step.output, { command: line(step), output: [step.output], packageLocks: [], ...inputs }] as const;
  });
  const scripts = Object.fromEntries(steps.map((step) => [step.output, 'wireit']));
  return { 'package.json': JSON.stringify({ scripts, wireit: Object.fromEntries(entries) }) };
}

const link = (name: string, version: string) => (root: string) =>
  symlinkSync(installed(name, version), join(root, 'node_modules'));

export const TOOLS: readonly Tool[] = [
  { name: 'tsbuild', command: TSBUILD, describe: () => ({ 'tsbuild.config.ts': SCRIPT }), records: ['.tsbuild'] },
  { name: 'ninja', command: ['ninja', '-j2'], describe: ninjaFile, records: ['.ninja_log'] },
  {
    name: 'tsbuild server',
    command: TSBUILD_SERVER,
    describe: () => ({ 'tsbuild.config.ts': SCRIPT }),
    records: ['.tsbuild'],
  },
  { name: 'make', command: ['make', '-j2', 'out/all'], describe: makefile, records: [] },
  { name: 'make -r', command: ['make', '-r', '-j2', 'out/all'], describe: makefile, records: [] },
  {
    name: 'jake',
    command: ['node_modules/.bin/jake', 'out/all'],
    describe: jakefile,
    records: [],
    most: 10_000,
    prepare: link(...JAKE),
  },
  {
    name: 'wireit',
    command: ['npm', 'run', '--silent', 'out/all'],
    describe: wireitManifest,
    records: ['.wireit'],
    most: 1000,
    prepare: link(...WIREIT),
  },
  { name: 'two shells', command: ['sh', 'build.sh'], describe: shellScript, records: [], only: 'full' },
];

/** tsbuild and ninja make the folders of their outputs; the others find them made. */
export function makeFolders(tool: Tool, root: string, steps: readonly Step[]): void {
  if (tool.name.startsWith('tsbuild') || tool.name === 'ninja') return;
  for (const folder of new Set(steps.map((step) => dirname(step.output)))) {
    mkdirSync(join(root, folder), { recursive: true });
  }
}
