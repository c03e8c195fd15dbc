import { expect, test } from 'vitest';
import { BUILD, manifest, scriptsIn, threePackages } from './support.ts';

const WRITE = { build: 'mkdir -p dist && echo > dist/out' };
/** ui needs `dep`, and web needs ui. core needs nothing. */
const needing = (range, tree, ui = '*') =>
  threePackages(BUILD, {
    'packages/ui/package.json': manifest('@acme/ui', WRITE, { dep: range }),
    'packages/web/package.json': manifest('web', WRITE, { '@acme/ui': ui }),
    ...tree,
  });

test("pnpm's catalogs and patches rerun only the packages that get them, also through a link that only the lockfile knows", async () => {
  const lock = (version, patch) => `lockfileVersion: '9.0'
importers:
  packages/ui:
    dependencies:
      dep: { specifier: 'catalog:', version: '${version}(patch_hash=${patch})' }
  packages/web:
    dependencies:
      '@acme/ui': { specifier: latest, version: 'link:../ui' }
packages:
  dep@${version}: { resolution: { integrity: sha512-${version} } }
snapshots:
  dep@${version}(patch_hash=${patch}): {}
`;
  const settings = (version) => `packages: [packages/*]\ncatalog: { dep: ${version} }\n`;
  const tree = { 'pnpm-workspace.yaml': settings('1.0.0'), 'pnpm-lock.yaml': lock('1.0.0', 'a') };
  const p = needing('catalog:', tree, 'latest');
  await p.build();
  p.write('pnpm-lock.yaml', lock('1.0.0', 'b'));
  expect(scriptsIn(await p.build())).toEqual(['@acme/ui#build', 'web#build']);
  p.write('pnpm-workspace.yaml', settings('2.0.0')).write('pnpm-lock.yaml', lock('2.0.0', 'b'));
  expect(scriptsIn(await p.build())).toEqual(['@acme/ui#build', 'web#build']);
});

test('a shrinkwrap goes before the lockfile, and script-shell runs the scripts', async () => {
  const lock = (version) => JSON.stringify({ packages: { 'node_modules/dep': { version } } });
  const tree = { 'npm-shrinkwrap.json': lock('1.0.0'), 'package-lock.json': lock('1.0.0') };
  const p = needing('1', { ...tree, '.npmrc': 'script-shell=bash\n' });
  p.write('packages/core/package.json', manifest('@acme/core', { build: 'mkdir -p dist && echo {a,b} > dist/out' }));
  await p.build();
  expect(p.read('packages/core/dist/out')).toBe('a b\n');
  p.write('npm-shrinkwrap.json', lock('1.0.1'));
  expect(scriptsIn(await p.build())).toEqual(['@acme/ui#build', 'web#build']);
});

test('Bun runs the scripts itself, and any change in its lockfile reruns them all', async () => {
  const p = needing('1', { 'bun.lock': '{ "a": 1, }', 'node_modules/.bin/bun': '#!/bin/sh\necho "bun $*"\n' });
  await p.exec('chmod', '+x', 'node_modules/.bin/bun');
  const { output } = await p.run();
  expect(output).toContain('bun run build');
  expect(output).toContain('bun.lock cannot be read package by package');
  p.write('bun.lock', '{ "a": 2, }');
  expect(scriptsIn(await p.build())).toHaveLength(3);
});
