import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { watching } from '../watch/support.ts';
import { BUILD, manifest, threePackages } from './support.ts';

test('a dev server stays up while its libraries are rebuilt in place, and a new package is picked up', async () => {
  const inPlace = 'ls dist >> ../../seen 2>&1; mkdir -p dist && cp src.txt dist/out.txt';
  const p = threePackages(`${BUILD} repo.script('dev', { dependsOn: ['^build'], serve: true, ready: 'up' });`, {
    'package-lock.json': '{ "packages": {} }',
    'packages/core/package.json': manifest('@acme/core', { build: inPlace }),
    'packages/web/package.json': manifest(
      'web',
      { dev: 'echo >> ../../starts; echo up; sleep 600' },
      { '@acme/ui': '*' },
    ),
  });
  const run = await watching(p, 'dev', 'build');
  p.write('seen', '').write('packages/web/main.js', '').write('packages/core/src.txt', 'new');
  await run.settles('packages/core/dist/out.txt', 'new');
  expect(p.read('seen')).toMatch(/^(out.txt\n)+$/);
  p.write('packages/extra/package.json', manifest('extra', { build: 'mkdir -p dist && echo 1 > dist/a' }));
  await run.settles('packages/extra/dist/a', '1\n');
  p.write('packages/extra/package.json', manifest('extra', { build: 'mkdir -p dist && echo 2 > dist/a' }));
  await run.settles('packages/extra/dist/a', '2\n');
  expect(p.read('starts')).toBe('\n');
});

test('what a dev server was left of old outputs reaches neither an ordinary build nor the cache', async () => {
  const p = threePackages(`${BUILD} repo.script('dev', { dependsOn: ['^build'], serve: true, ready: 'up' });`, {
    'packages/core/package.json': manifest('@acme/core', { build: 'mkdir -p dist && cp src.txt dist/$(cat src.txt)' }),
    'packages/web/package.json': manifest('web', { dev: 'echo up; sleep 600' }, { '@acme/ui': '*' }),
  });
  const cache = `--cache=${p.path('../cache')}`;
  const made = () => readdirSync(p.path('packages/core/dist'));
  const run = await watching(p, 'dev', cache);
  p.write('packages/core/src.txt', 'two');
  await run.settles('packages/core/dist/two', 'two');
  expect(made()).toEqual(['core', 'two']);
  await run.stop();
  await p.build(cache);
  expect(made()).toEqual(['two']);
  await p.write('packages/core/src.txt', 'three').build(cache);
  expect(made()).toEqual(['three']);
});
