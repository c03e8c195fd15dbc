import { expect, test } from 'vitest';
import { BUILD, manifest, threePackages } from './support.ts';

const core = (text) => ({ 'packages/core/package.json': text });

test.each([
  [BUILD, core(manifest('@acme/core', {}, { web: '*' })), '@acme/core -> web -> @acme/ui -> @acme/core'],
  [BUILD, core('{\n  "name": oops\n}'), 'packages/core/package.json:2:11 is not valid JSON'],
  [BUILD, core('{}'), 'packages/core/package.json has no name'],
  [BUILD, core(manifest('web')), 'two packages are named "web"'],
  ["repo.script('biuld')", {}, 'did you mean build?'],
  ["repo.script('build', { output: ['dist'] })", {}, 'did you mean outputs?'],
  ["repo.script('build', { outputs: ['./'] })", {}, 'covers the whole package'],
  ["repo.script('build', { packages: { wbe: {} } })", {}, 'did you mean web?'],
  ["repo.script('test', { dependsOn: ['build'] })", {}, /tsbuild.config.ts:2.*add script\('build'\)/s],
])('%s with %j is refused', async (body, tree, message) => {
  const { status, stderr } = await threePackages(body, tree).run();
  expect(stderr).toMatch(message);
  expect(status).toBe(2);
});
