import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, test } from 'vitest';
import { BUILD, manifest, scriptOf, scriptsIn } from '../e2e/npm/support.ts';
import { project } from '../support/index.ts';
import { CACHE, REPOSITORY } from '../support/paths.ts';

/** The folder with the programs of a package from the registry, which is installed on first use. */
function binOf(spec) {
  const cwd = join(CACHE, spec.replace(/\W/g, '-'));
  if (!existsSync(join(cwd, 'node_modules/.bin'))) {
    mkdirSync(cwd, { recursive: true });
    execFileSync('npm', ['install', '--prefix=.', '--ignore-scripts', '--no-audit', '--no-fund', spec], { cwd });
  }
  return join(cwd, 'node_modules/.bin');
}

const registry = execFileSync('npm', ['config', 'get', 'registry'], { encoding: 'utf8' }).trim();
const PNPM = { 'pnpm-workspace.yaml': 'packages:\n  - packages/*\n' };
const berry = (linker) => ({
  'yarn.lock': '',
  '.yarnrc.yml': `nodeLinker: ${linker}\nenableTelemetry: false\nnpmRegistryServer: "${registry}"
unsafeHttpWhitelist: ["${new URL(registry).hostname}"]\n`,
});

test.each([
  ['npm', undefined, '*', {}],
  ['pnpm', 'pnpm@10', 'workspace:*', PNPM],
  ['pnpm', 'pnpm@8', 'workspace:*', PNPM],
  ['yarn', 'yarn@1', '1.0.0', { 'yarn.lock': '# yarn lockfile v1\n', '.yarnrc': `registry "${registry}"\n` }],
  ['yarn', '@yarnpkg/cli-dist@4', 'workspace:^', berry('node-modules')],
])('%s (%s) reruns only the packages whose installed dependencies changed', async (program, spec, range, tree) => {
  const write = (name) => `mkdir -p dist && node -p "require('${name}/package.json').version" > dist/out`;
  const p = project(
    {
      ...tree,
      'package.json': JSON.stringify({ name: 'top', private: true, workspaces: ['packages/*'] }),
      'packages/a/package.json': manifest('a', { build: write('is-odd') }, { 'is-odd': '3.0.0' }),
      'packages/b/package.json': manifest('b', { build: write('a') }, { a: range }),
      'packages/c/package.json': manifest(
        'c',
        { build: 'mkdir -p dist && semver 1.2.3 > dist/out' },
        { semver: '7.6.0' },
      ),
    },
    scriptOf(`${BUILD} if (process.env.INSTALL) repo.install();`),
  );
  const env = {
    PATH: [spec ? binOf(spec) : [], process.env.PATH].flat().join(delimiter),
    NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS,
    npm_config_audit: 'false',
    npm_config_update_notifier: 'false',
    YARN_DISABLE_SELF_UPDATE_CHECK: spec === 'yarn@1' ? 'true' : undefined,
  };
  const cache = `--cache=${p.path('../cache')}`;
  const ran = async (options = {}) => scriptsIn(await p.build(cache, { env, ...options }));
  const installing = { env: { ...env, INSTALL: '1' } };
  expect(await ran(installing)).toEqual(['a#build', 'b#build', 'c#build']);
  expect(p.read('packages/c/dist/out')).toBe('1.2.3\n');
  expect(await ran(installing)).toEqual([]);

  // The manifest is ahead of node_modules for one build, so only the install can cause the second.
  p.write('packages/a/package.json', p.read('packages/a/package.json').replace('3.0.0', '3.0.1'));
  expect(await ran()).toEqual(['a#build', 'b#build']);
  await p.exec(program, 'install', { env });
  expect(await ran()).toEqual(['a#build', 'b#build']);
  expect(p.read('packages/a/dist/out')).toBe('3.0.1\n');

  cpSync(p.root, p.path('../other'), {
    recursive: true,
    filter: (path) => !/\/(node_modules|dist|\.tsbuild)$/.test(path),
  });
  expect(await ran({ ...installing, cwd: '../other' })).toEqual([]);
  expect(p.read('../other/packages/a/dist/out')).toBe('3.0.1\n');
});

test("under Plug'n'Play, scripts run through Yarn", async () => {
  const build = `mkdir -p dist && node -p "require('is-odd')(1)" > dist/out`;
  const p = project(
    { ...berry('pnp'), 'package.json': manifest('one', { build }, { 'is-odd': '3.0.1' }) },
    scriptOf(`${BUILD} repo.install();`),
  );
  const PATH = binOf('@yarnpkg/cli-dist@4') + delimiter + process.env.PATH;
  const { output } = await p.run({ env: { PATH, NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS } });
  expect(output).toContain("under Plug'n'Play");
  expect(p.read('dist/out')).toBe('true\n');
});

test('the example workspace installs, builds, and follows an edit to the top', async () => {
  const p = project();
  cpSync(join(REPOSITORY, 'fixtures/workspace'), p.root, { recursive: true });
  const options = { env: { NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS, npm_config_audit: 'false' } };
  await p.build('build', 'test', options);
  p.write('packages/core/src/index.js', p.read('packages/core/src/index.js').replace('!', '?'));
  await p.build(options);
  expect((await p.exec(process.execPath, 'packages/site/dist/main.js')).stdout).toBe('Hello, world?\n');
});
