import { mkdirSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';

const SCRIPT = `
for (const dir of ['.', 'packages/a/src', 'packages/b'])
  chain(dir, { dir }).from(optional('in')).run(cmd\`tool > {out}\`).to('out');`;
const tool = (text) => `#!/bin/sh\necho ${text}\n`;

/** A root whose tool is linked as npm does it, and a package whose own is behind a shim that holds the root's path. */
function checkout() {
  const p = project({}, SCRIPT);
  p.write('node_modules/tool/cli', tool('root')).write('node_modules/tool/package.json', '{"version":"1"}');
  p.write('packages/a/node_modules/tool/cli', tool('own')).write('packages/a/node_modules/tool/package.json', '{}');
  p.write(
    'packages/a/node_modules/.bin/tool',
    `#!/bin/sh\nbasedir=$(dirname "$0")\nexport NODE_PATH="${p.root}"\nexec sh  "$basedir/../tool/cli" "$@"\n`,
  );
  for (const folder of ['node_modules/.bin', 'packages/a/src', 'packages/b']) mkdirSync(p.path(folder));
  symlinkSync('../tool/cli', p.path('node_modules/.bin/tool'));
  return p;
}
const outputs = (p) => ['out', 'packages/a/src/out', 'packages/b/out'].map((name) => p.read(name).trim());

test('a step runs the nearest package program, which counts as its package', async () => {
  const [p, other] = [checkout(), checkout()];
  await p.exec('sh', { stdin: (await p.run('-n')).stdout });
  expect(outputs(p)).toEqual(['root', 'own', 'root']);

  const cache = `--cache=${p.path('../cache')}`;
  await p.build(cache);
  expect(outputs(p)).toEqual(['root', 'own', 'root']);
  expect((await other.build(cache)).ran).toEqual([]);
  expect(outputs(other)).toEqual(['root', 'own', 'root']);

  other.touch('packages/a/node_modules/.bin/tool');
  other.write('node_modules/tool/package.json', '{"version":"2"}');
  expect((await other.build(cache)).ran.sort()).toEqual(['.', 'packages/b']);
  other.write('packages/a/node_modules/tool/package.json', '{"version":"2"}');
  expect((await other.build(cache)).ran).toEqual(['packages/a/src']);
});
