import { Listing } from '../../fs/listing.ts';
import { tryRead, tryStat } from '../../fs/operations.ts';
import { join } from '../../os/paths.ts';
import type { Starter } from './starter.ts';

const EXTENSIONS = ['c', 'cc', 'cpp', 'cxx'];
const MAIN = /^\s*(?:(?:int|void|auto)\s+)?main\s*\(/m;

/** For C or C++ sources in `src/` or in the folder itself: a program for each `main`, or else a library. */
export function cStarter(folder: string): Starter | undefined {
  const match = (pattern: string): readonly string[] =>
    new Listing(folder, { include: [pattern], exclude: [], dot: false, dir: '' }).paths;
  const place = ['src/**/*', '*'].find((each) => match(`${each}.{${EXTENSIONS}}`).length > 0);
  if (place === undefined) return undefined;
  const sources = match(`${place}.{${EXTENSIONS}}`);
  const used = EXTENSIONS.filter((extension) => sources.some((source) => source.endsWith(`.${extension}`)));
  const pattern = `${place}.${used.length > 1 ? `{${used}}` : used[0]}`;
  const mains = sources.filter((source) => MAIN.test(tryRead(join(folder, source))?.toString() ?? ''));
  const cxx = used.some((extension) => extension !== 'c');
  const linker = cxx ? 'c++' : 'cc';
  const compiler = cxx && used.includes('c') ? "source.endsWith('.c') ? 'cc' : 'c++'" : `'${linker}'`;
  const includes = ['include', 'src'].filter((name) => tryStat(join(folder, name))?.isDirectory());
  const flags = ['-c', '-O2', '-Wall', ...includes.map((name) => `-I${name}`)].map((flag) => `'${flag}'`).join(', ');

  const head = `import { chain, executable, files } from 'tsbuild';

const flags = [${flags}];

// The depfile tells tsbuild which headers each source includes.
function object(source: string) {
  const compile = executable(${compiler}, { args: flags, output: { option: '-o' }, depfile: 'gcc' });
  return chain().from(source).run(compile).to(\`build/objects/\${source}.o\`);
}
`;
  const link = `// This depfile tells it which libraries the linker reads.
const link = executable('${linker}', { output: { option: '-o' }, trailingArgs: ['-lm'], depfile: 'ld' });`;
  const language = cxx ? 'C++' : 'C';
  if (mains.length === 0) return { purpose: `a ${language} library`, text: head + library(pattern) };
  if (mains.length === 1) return { purpose: `a ${language} program`, text: head + program(pattern, link) };
  return {
    purpose: `${mains.length} ${language} programs`,
    text: `import { parse } from 'node:path';\n${head}${programs(pattern, link, mains)}`,
  };
}

const library = (pattern: string): string => `
const archive = executable('ar', { output: { option: 'rcs' } });

chain('library', { description: 'Archive the objects' })
  .from(files('${pattern}').map(object))
  .run(archive)
  .to('build/library.a');
`;

const program = (pattern: string, link: string): string => `
${link}

chain('app', { description: 'Link the program' })
  .from(files('${pattern}').map(object))
  .run(link)
  .to('build/app');
`;

const programs = (pattern: string, link: string, mains: readonly string[]): string => `
${link}

const mains = [${mains.map((main) => JSON.stringify(main)).join(', ')}];
const shared = files('${pattern}').filter((source) => !mains.includes(source)).map(object);

for (const main of mains) {
  const { dir, name } = parse(main.replace(/^src\\//, ''));
  const program = dir ? \`\${dir}/\${name}\` : name;
  chain(program).from(object(main), shared).run(link).to(\`build/bin/\${program}\`);
}
`;
