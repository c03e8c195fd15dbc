import { execFileSync } from 'node:child_process';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { REPOSITORY } from '../support/paths.ts';
import { measure, type Results, race } from './timing.ts';
import { clean, TSBUILD, writeTree } from './workspace.ts';

const SCRIPT = `import { chain, cmd } from 'tsbuild';
chain('types').run(cmd\`tsc --outDir {out}\`).to('dist/');
`;
const CONFIG = {
  extends: './base.json',
  compilerOptions: { noEmit: false, rewriteRelativeImportExtensions: true, rootDir: 'src' },
  include: ['src'],
};

/** Compiles a copy of this repository's sources, with its packages under the root, as in any project. */
export function discoverTsc(): Results {
  const root = writeTree(
    'tsc',
    Object.entries({ 'tsbuild.config.ts': SCRIPT, 'tsconfig.json': JSON.stringify(CONFIG) }),
  );
  cpSync(join(REPOSITORY, 'tsconfig.json'), join(root, 'base.json'));
  execFileSync('cp', ['-RP', 'src', 'package.json', 'node_modules', root], { cwd: REPOSITORY });
  const trial = (flags: string[]) => () => {
    clean(root, 'dist', '.tsbuild');
    return measure([...TSBUILD, ...flags], root);
  };
  return race(7, { tsbuild: trial(['--discover']), 'tsbuild untraced': trial([]) });
}
