import { expect, test } from 'vitest';
import { manifest, scriptOf, scriptsIn, threePackages } from './support.ts';

test.each([
  ['', ''],
  ['--object-format=sha256', '&& git update-index --index-version 4'],
])('what git tracks is a source, in an output folder and though it is ignored %s', async (format, convert) => {
  const p = threePackages(undefined, {
    '.gitignore': 'vendor\nmade.txt\n',
    'packages/core/package.json': manifest('@acme/core', { build: 'cat lib/mine.txt vendor/*/a > lib/made.txt' }),
    'packages/core/lib/mine.txt': '1',
    'packages/core/vendor/deep/a': '2',
    'packages/core/vendor/deep/b': '',
  }).write('tsbuild.config.ts', scriptOf("repo.script('build', { outputs: ['lib/'] });"));
  await p.exec('sh', '-c', `git init -q ${format} && git add . && git add -fN packages/core/vendor/deep/a ${convert}`);
  const ran = async () => scriptsIn(await p.build('@acme/core#build')).length;
  expect(await ran()).toBe(1);
  p.write('packages/core/vendor/deep/b', 'untracked');
  expect(await ran()).toBe(0);
  await p.exec('git', 'add', '-f', 'packages/core/vendor/deep/b');
  expect(await ran()).toBe(1);
  p.write('packages/core/lib/mine.txt', '3');
  expect(await ran()).toBe(1);
  p.write('packages/core/vendor/deep/a', '4');
  expect([await ran(), p.read('packages/core/lib/made.txt')]).toEqual([1, '34']);
  await p.run('--clean');
  expect([p.exists('packages/core/lib/made.txt'), p.read('packages/core/lib/mine.txt')]).toEqual([false, '3']);
});
