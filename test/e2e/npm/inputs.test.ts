import { cpSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { project, REPOSITORY } from '../../support/index.ts';
import { BUILD, manifest, scriptOf, scriptsIn, threePackages } from './support.ts';

const ALL = ['@acme/core#build', '@acme/ui#build', 'web#build'];

test('packages build in order, settle, and follow a change through one whose bytes stay the same', async () => {
  const p = threePackages(`repo.script('test', { dependsOn: ['build'] }); ${BUILD}`);
  const ran = async (...args) => scriptsIn(await p.build(...args));
  expect((await p.build()).started).toEqual(ALL);
  expect(await ran('test')).toEqual(['@acme/core#test']);
  for (const name of ['a.tsbuildinfo', '.turbo/log', 'coverage/a', 'node_modules/a/b'])
    p.write(`packages/core/${name}`, '');
  p.write('README.md', '').touch('packages/core/src.txt');
  expect(await ran('build', 'test')).toEqual([]);

  p.write('packages/core/src.txt', 'new');
  expect(await ran()).toEqual(ALL);
  expect(p.read('packages/web/dist/out.txt')).toBe('newui');
  p.write('.gitignore', '.env*\n*.tmp\n').write('packages/core/a.tmp', '').write('packages/ui/.env.local', 'A=1');
  expect(await ran()).toEqual(ALL.slice(1));
  p.write('tsconfig.base.json', '{}');
  expect(await ran('--filter', 'ui')).toEqual(ALL.slice(0, 2));
});

test('outputs of a later script, patterns, packages without the script, and chains', async () => {
  const gen = 'mkdir -p out/cache; cat ../../version.txt > out/a.js; date +%N > out/cache/x';
  const p = threePackages(
    `import { chain, cmd } from 'tsbuild';
    repo.script('lint');
    await new Promise((resolve) => setImmediate(resolve));
    const version = chain().from('VERSION').run(cmd\`cp {in} {out}\`).to('version.txt');
    const build = repo.script('build', { dependsOn: ['^build'], outputs: ['dist/', 'never/'],
      packages: { web: { dependsOn: ['^build', version], outputs: ['out/**', '!out/cache/**'] } } });
    chain('all').from(build).run(cmd\`sh -c 'echo "$@"' sh {in} > {out}\`).to('all.txt');`,
    {
      VERSION: '1',
      'packages/ui/package.json': manifest('@acme/ui', {}, { '@acme/core': '1.x' }),
      'packages/web/package.json': manifest('web', { build: gen, lint: 'true' }, { '@acme/ui': 'file:../ui' }),
    },
  );
  expect((await p.build('lint')).started).toEqual(['web#lint']);
  expect(scriptsIn(await p.build('web#build'))).toEqual(['@acme/core#build', 'web#build']);
  expect((await p.build('all', 'lint')).started).toEqual(['all']);
  expect(p.read('all.txt')).toBe('packages/core/dist packages/web/out/a.js\n');
  p.write('VERSION', '2');
  expect(scriptsIn(await p.build('build', 'lint'))).toEqual(['web#build']);
  await p.run('--clean');
  expect([p.exists('packages/web/out/a.js'), p.exists('packages/web/out/cache/x')]).toEqual([false, true]);
});

test('a checkout at another path is restored, tests included', async () => {
  const p = threePackages(`${BUILD} repo.script('test', { dependsOn: ['build'] });`, {
    'package-lock.json': '{ "packages": {} }',
  });
  cpSync(p.root, p.path('../other'), { recursive: true });
  const args = ['build', 'test', `--cache=${p.path('../cache')}`];
  await p.build(...args);
  expect(scriptsIn(await p.build(...args, { cwd: '../other' }))).toEqual([]);
  expect(p.read('../other/packages/web/dist/out.txt')).toBe('coreui');
});

test('a single package runs its hooks, with the usual variables and the words after --', async () => {
  const scripts = {
    preshow: 'echo "$npm_lifecycle_event"',
    show: `printf '%s|' "$npm_package_name" "$npm_package_config_port" "\${npm_config_user_agent%%/*}" "$INIT_CWD"`,
    postshow: 'for a in post; do echo $a; done',
    loop: 'for a in one; do echo $a; done',
    odd: 'printf "%s|" "$#"',
  };
  const p = project(
    { 'package.json': manifest('one', scripts, {}, { config: { port: 80 } }) },
    scriptOf("for (const name of ['show', 'loop', 'odd']) repo.script(name);"),
  );
  const words = ['--', "it's $HOME", '*'];
  expect((await p.run('show', ...words)).stdout).toContain(`preshow\none|80|npm|${p.root}|it's $HOME|*|post\n`);
  expect((await p.run('odd', ...words)).stdout).toContain("0|it's $HOME|*|");
  expect((await p.run('loop')).stdout).toContain('one\n');
  expect((await p.build('loop')).started).toEqual([]);
});

test("tsc writes a deleted output again, and a user's file among the outputs stays", async () => {
  const compilerOptions = { outDir: 'dist', rootDir: 'src', composite: true, types: [], lib: ['es5'] };
  const p = project(
    {
      'package.json': manifest('one', { build: 'tsc -b' }),
      'tsconfig.json': JSON.stringify({ compilerOptions, include: ['src'] }),
      'src/a.ts': 'export const a = 1;',
      'dist/notes.txt': 'mine',
    },
    scriptOf(BUILD),
  );
  symlinkSync(join(REPOSITORY, 'node_modules'), p.path('../node_modules'));
  await p.build();
  expect((await p.build()).started).toEqual([]);
  p.remove('dist/a.js');
  await p.build();
  expect(p.read('dist/a.js')).toContain('a = 1');
  await p.run('--clean');
  expect([p.list('dist'), p.exists('tsconfig.tsbuildinfo')]).toEqual([['notes.txt'], false]);
});
