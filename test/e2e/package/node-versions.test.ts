import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { satisfies } from 'semver';
import { expect, test } from 'vitest';
import { BIN, project, REPOSITORY } from '../../support/index.ts';

const { engines } = JSON.parse(readFileSync(join(REPOSITORY, 'package.json'), 'utf8'));

test('Bun is refused in plain words', async () => {
  const p = project({ 'as.cjs': "process.versions.bun = '1.5.0';" });
  const run = await p.spawn(process.execPath, '--require', './as.cjs', BIN).exit();
  expect([run.status, run.stderr]).toEqual([2, expect.stringContaining('does not work under Bun')]);
});

test('the launcher admits just the versions that `engines` does, and names the first of them', async () => {
  const p = project();
  for (const version of ['20.18.3', '20.19.0', '21.7.3', '22.2.0', '22.3.0', '23.0.0']) {
    p.write('as.cjs', `Object.defineProperty(process.versions, 'node', { value: '${version}' });`);
    const run = await p.spawn(process.execPath, '--require', './as.cjs', BIN, '--version').exit();
    expect([version, run.status]).toEqual([version, satisfies(version, engines.node) ? 0 : 2]);
    if (run.status !== 0)
      expect(run.stderr.split(', and')[0].match(/\d+\.\d+/g)).toEqual(engines.node.match(/\d+\.\d+/g));
  }
});
