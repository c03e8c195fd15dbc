import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, lstatSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { lacks, Project, project, REPOSITORY } from '../../support/index.ts';

const SCRIPT = `import { chain, executable, files } from 'tsbuild';
chain('copy').from(files('*.in')).run(executable('cp')).to('out');
`;
const TYPED = `${SCRIPT}
import * as testing from 'tsbuild/testing';
export const names: string[] = Object.keys(testing);
// @ts-expect-error: a misspelt option
executable('cc', { arg: [] });
chain().call(({ inputs, signal }) => {
  signal.throwIfAborted();
  // @ts-expect-error: a signal has its real type
  signal.abort();
  // @ts-expect-error: the inputs are strings
  const wrong: number[] = inputs;
});
`;
// Packages come from npm's cache where it has them.
const env = { npm_config_prefer_offline: 'true', npm_config_audit: 'false', npm_config_fund: 'false' };

describe.skipIf(lacks('git', 'npm') || !existsSync(join(REPOSITORY, '.git')))(
  'the package',
  { timeout: 600_000 },
  () => {
    let origin: Project;
    const sources = { tarball: '', 'git URL': '' };

    // A repository of the files as they are now, committed or not.
    beforeAll(async () => {
      origin = new Project();
      const listed = execFileSync('git', ['ls-files', '-zco', '--exclude-standard'], { cwd: REPOSITORY }).toString();
      for (const name of listed.split('\0').filter((name) => name && existsSync(join(REPOSITORY, name)))) {
        cpSync(join(REPOSITORY, name), origin.path(name));
      }
      const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid', '-c', 'commit.gpgsign=false'];
      for (const args of [['init'], ['add', '.'], ['commit', '-m', 'All']])
        await origin.exec('git', ...identity, ...args);
      const { stdout } = await origin.exec('npm', 'pack', '--silent', { env });
      sources.tarball = origin.path(stdout.trim());
      sources['git URL'] = `git+file://${origin.root}`;
    }, 600_000);
    afterAll(() => origin.dispose());

    test('npm start on a fresh clone builds an example twice', async () => {
      const p = project();
      await p.exec('git', 'clone', origin.root, '.');
      const { stderr } = await p.exec('npm', 'start', { env: { ...env, NODE_ENV: 'production' } });
      expect(stderr).toMatch(/3 ran.*Again.*3 up to date/s);
      expect(p.exists('fixtures/web/build/site/main.js')).toBe(true);
      expect((await p.exec('git', 'status', '--porcelain')).stdout).toBe('');
    });

    test.each(Object.keys(sources))('installed locally from a %s, it builds and has full types', async (source) => {
      const p = project({ 'package.json': '{"type":"module"}', 'a.in': 'text', 'typed.ts': TYPED }, SCRIPT);
      await p.exec('npm', 'install', '--save-dev', sources[source], { env });
      await p.exec(p.path('node_modules/.bin/tsbuild'));
      expect(p.read('out')).toBe('text');
      expect(p.list('node_modules/tsbuild/bin')).toEqual(['build.js', 'tsbuild.cjs']);
      expect(p.read('node_modules/tsbuild/dist/THIRD-PARTY-LICENSES.txt')).toMatch(/^execa .*\(MIT\)\n\nMIT License/m);

      // Without @types/node, with and without the DOM's types, and with the declarations themselves checked.
      for (const [module, ...lib] of [
        ['nodenext', 'es2023', 'dom'],
        ['preserve', 'es2023'],
      ]) {
        const compilerOptions = { module, lib, strict: true, noEmit: true, types: [], skipLibCheck: false };
        p.write('tsconfig.json', JSON.stringify({ compilerOptions }));
        await p.exec(process.execPath, join(REPOSITORY, 'node_modules/typescript/bin/tsc'));
      }

      const library = `import { build } from 'tsbuild'; import 'tsbuild/testing'; await build(() => import('./rules.js'));`;
      p.write('library.js', library).write('rules.js', SCRIPT.replace("'out'", "'out2'"));
      await p.exec(process.execPath, 'library.js');
      expect(p.read('out2')).toBe('text');
    });

    test.each(Object.keys(sources))('installed globally from a %s, it builds with no node_modules', async (source) => {
      const p = project({ 'a.in': 'text' }, SCRIPT);
      await p.exec('npm', 'install', '--global', '--prefix', p.path('../global'), sources[source], { env });
      expect(lstatSync(p.path('../global/lib/node_modules/tsbuild')).isDirectory()).toBe(true);
      await p.exec(p.path('../global/bin/tsbuild'));
      expect(p.read('out')).toBe('text');
      // A link gives the editor the types.
      await p.write('package.json', '{}').exec('npm', 'link', 'tsbuild', {
        env: { ...env, npm_config_prefix: p.path('../global') },
      });
      expect(p.exists('node_modules/tsbuild/dist/types/index.d.ts')).toBe(true);
    });
  },
);
