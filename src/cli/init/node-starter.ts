import { binFolders } from '../../fs/node-modules.ts';
import { tryRead, tryStat } from '../../fs/operations.ts';
import { join } from '../../os/paths.ts';
import type { Starter } from './starter.ts';

const ENTRIES = ['index', 'main'].flatMap((name) =>
  ['ts', 'tsx', 'js', 'jsx'].map((ending) => `src/${name}.${ending}`),
);
const NPM_SCRIPTS = ['build', 'lint', 'test'];

/** For a Node project: esbuild and tsc where they are installed, and its own npm scripts. */
export function nodeStarter(folder: string): Starter | undefined {
  const has = (name: string): boolean => tryStat(join(folder, name)) !== undefined;
  const installed = (program: string): boolean => binFolders(folder).some((bin) => tryStat(join(bin, program)));
  if (!has('package.json') && !has('tsconfig.json')) return undefined;
  const settings = ['package.json', 'tsconfig.json'].filter(has).map((name) => `'${name}'`);
  const sources = has('src')
    ? "glob('src/**')"
    : "glob('**/*.{ts,tsx,js,jsx}', { ignore: '{node_modules,build,dist}/**' })";

  const chains = new Map<string, string>();
  const entry = ENTRIES.find(has);
  if (entry && installed('esbuild')) {
    chains.set(
      'bundle',
      `chain('bundle', { description: 'Bundle with esbuild', default: true })
  .from('${entry}')
  .run(cmd\`esbuild {in} --bundle --format=esm --packages=external --log-level=warning --outfile={out}\`, { needs: sources })
  .to('build/bundle.js');`,
    );
  }
  if (has('tsconfig.json') && installed('tsc')) {
    chains.set(
      'types',
      `chain('types', { description: 'Check the types', default: true }).from(sources).run(cmd\`tsc --noEmit\`);`,
    );
  }
  for (const name of npmScripts(folder)) {
    const options = `description: 'npm run ${name}'${chains.size === 0 ? ', default: true' : ''}`;
    const advice =
      name === 'build' ? "// Name what this writes, with .to('dist/'), and it is made again when deleted.\n" : '';
    chains.set(name, `${advice}chain('${name}', { ${options} }).from(sources).run(cmd\`npm run ${name}\`);`);
  }
  if (chains.size === 0) return undefined;
  const text = `import { chain, cmd, glob } from 'tsbuild';

// A step runs again only when one of the files that it is told of has changed.
const sources = [${[sources, ...(has('test') ? ["glob('test/**')"] : []), ...settings].join(', ')}];

${[...chains.values()].join('\n\n')}
`;
  return { purpose: `a Node project (${[...chains.keys()].join(', ')})`, text };
}

/** The npm scripts that get a target. Left out are any that calls tsbuild, and the failing test that `npm init` writes. */
function npmScripts(folder: string): string[] {
  try {
    const { scripts = {} } = JSON.parse(tryRead(join(folder, 'package.json'))?.toString() ?? '{}');
    return NPM_SCRIPTS.filter((name) => scripts[name] && !/\btsbuild\b|no test specified/.test(scripts[name]));
  } catch {
    return [];
  }
}
